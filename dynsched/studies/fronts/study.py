"""The whole trade-off between two or three objectives, and what is proven of it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import numpy as np

from dynsched.files import FilePath
from dynsched.problems.base import choose
from dynsched.problems.display import number
from dynsched.problems.errors import InputError
from dynsched.problems.resources import PROCESS_LOADS
from dynsched.problems.results import AnyProblem
from dynsched.problems.sequential import MAXIMISED, MINIMISED, SequentialPlant
from dynsched.problems.uncertain_problems import refuse_uncertainty
from dynsched.scheduling.common.incumbent import Answer, Incumbent
from dynsched.scheduling.common.working_units import BackConversion
from dynsched.scheduling.sequential.pareto.trade_off import TradeOff, VerifiedSchedule
from dynsched.solving import to_result
from dynsched.studies.fronts.front import Front, Point
from dynsched.studies.fronts.methods import METHODS, lacked_by_genetic
from dynsched.studies.fronts.params import PARAMS
from dynsched.studies.fronts.search import ParetoSearch
from dynsched.studies.pool import Pool
from dynsched.studies.settings import StudySettings


def pareto(
    plant: AnyProblem,
    objectives: Sequence[str],
    *,
    method: str = "auto",
    samples: int = 17,
    time_limit: float = 60.0,
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: FilePath | None = None,
    **options: Any,
) -> Front:
    """Find the Pareto front: the schedules that no other dominates in two or three objectives.

    Every point meets every demand, and is verified.

    Args:
        plant: A sequential plant. Its own `objective` is set aside.
        objectives: Two or three of the objectives that it can have. A point's status concerns the first.
        method: `"exact"` (the epsilon-constraint method), `"normal-constraint"` or `"genetic"`. `"auto"` is
            `"exact"`, unless the plant is too hard to prove.
        samples: How many points to take of a front that is continuous, as with processes or cost curves.
        time_limit: Seconds for the whole study. What one subproblem leaves goes to the others.
        workers: How many solves run at once. By default a local process for each core, or what `executor` can take.
        executor: Any `concurrent.futures.Executor` or Dask `Client`, in place of local processes.
        checkpoint: A file in which finished work is saved as it comes, and from which it is taken next time.
        **options: The other options of `solve`. A function as `progress` is called with the same one tuple, as
            points are found. Its `best` is the best value of the first objective, and it has no bound or gap.

    Returns:
        The front, which says whether it is proven complete.

    Raises:
        InputError: If the plant is not sequential, or an objective, the method or an option is not valid.

    Examples:
        >>> import dynsched as ds
        >>> front = ds.pareto(ds.example("fibre"), ["profit", "impact"])
        >>> len(front.points), front.complete
        (36, True)
    """
    settings = StudySettings.of(plant, time_limit, checkpoint, options)
    plant = settings.request.problem
    if not isinstance(plant, SequentialPlant):
        remedy = "To see how its objective moves with a limit or a price, use sweep."
        raise InputError(f"a front needs a sequential plant, and this is a {plant.kind} problem. {remedy}", "plant")
    if not settings.run.options.ignore_uncertainty:
        refuse_uncertainty(plant, "a front", "Use sweep, or ask for it with the uncertainty ignored.")
    names = _objectives(plant, objectives)
    if any(plant.model_copy(update={"objective": name}).profiled_resources() for name in names):
        text = f"a front cannot have {PROCESS_LOADS} under a limit or a tariff. Use sweep, or a constant load."
        raise InputError(text, "plant")
    method = _method(method, settings)
    if isinstance(samples, bool) or not isinstance(samples, int) or not 2 <= samples <= 10_000:
        raise InputError(f"found {samples!r:.60}. Give a whole number from 2 to 10000.", "samples")
    settings = replace(settings, run=settings.run.part(PARAMS.search_share * settings.run.remaining))
    pool = Pool(settings.run, workers, executor)
    search = ParetoSearch(TradeOff.of(settings.request, names), method, settings, pool, samples)
    with pool, settings.bar:
        search.resume()
        METHODS[method](search)
    complete, note = _verdict(search)
    note = " ".join([note, *settings.run.failures])
    finished = complete or not (pool.interrupted or settings.run.over or search.cut_short)
    led = plant.model_copy(update={"objective": names[0]})
    points = [_point(search, led, each) for each in sorted(search.archive.schedules, key=lambda each: each.losses)]
    return Front(plant, names, search.method, points, complete, note, round(settings.run.elapsed, 3), finished)


def _objectives(plant: SequentialPlant, given: Sequence[str]) -> list[str]:
    try:
        if not isinstance(given, list | tuple) or not 2 <= len(given) <= 3:
            raise InputError(f"found {given!r:.60}. Give two or three, such as profit and impact, in a list.")
        names = [choose(name, (*MAXIMISED, *MINIMISED)) for name in given]
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"{name} is named twice. Give different ones.")
            if name in ("tardiness", "earliness") and all(order.due is None for order in plant.orders):
                raise InputError(f"no order has a due date, so there is no {name}. Add orders with due.")
    except InputError as error:
        raise error.under("objectives") from None
    return names


def _method(given: str, settings: StudySettings) -> str:
    try:
        method = choose(given, tuple(METHODS))
        if method == "genetic" and (lacking := lacked_by_genetic(settings)):
            raise InputError(f'"genetic" cannot handle {" or ".join(lacking)}. Use "exact".')
    except InputError as error:
        raise error.under("method") from None
    return method


def _verdict(search: ParetoSearch) -> tuple[bool, str]:
    """Whether the front is complete, and on what grounds; or every reason why not."""
    archive = search.archive
    ended = search.pool.interrupted or search.run.over
    is_strict = search.gap <= PARAMS.resolution and not any(proof.assumptions for proof in archive.proofs)
    # Thousands of points make many boxes, which too few proofs cannot close anyway.
    closed = search.exhaustive or (
        len(archive.proofs) >= len(archive.schedules) and not ended and not len(archive.open_boxes())
    )
    if closed and not archive.schedules:
        return True, f"The plant has no schedule that meets every demand. {search.explanation or ''}".strip()
    if search.exhaustive or (closed and is_strict):
        return True, "It is proven that every schedule is matched or beaten by a point, to one part in a million."
    return False, " ".join(_reasons_for_doubt(search, closed)) or "Part of the front could not be proven."


def _reasons_for_doubt(search: ParetoSearch, closed: bool) -> Iterator[str]:
    """`closed` says that no box of the search region is left."""
    schedules = search.archive.schedules
    is_sampled = search.instance.trades_continuously
    if search.pool.interrupted:
        yield "The study was interrupted."
    elif not closed and (search.run.over or search.cut_short):
        yield "The time limit cut the search short. Raise it."
    if search.method == "genetic":
        yield "The genetic algorithm is a heuristic, so points may be missing or beaten."
    if closed:
        yield f"Every schedule is matched or beaten only to within the gap of {number(search.gap)}."
    elif is_sampled and schedules:
        yield "The front is continuous, and these are samples of it."
    elif search.method == "normal-constraint" and not is_sampled:
        yield "Normal constraints may miss points."
    if any(search.trade_off.values(each.losses).get("profitability", 0) < 0 for each in schedules):
        yield "Some points make a loss, and idling would improve their profitability without end."
    if search.failures:
        yield f"{len(search.failures)} of the searches failed. {search.failures[0]}"
    if not schedules:
        yield f"No schedule was found. {search.explanation or ''}".strip()


def _point(search: ParetoSearch, plant: SequentialPlant, schedule: VerifiedSchedule) -> Point:
    """Its bound is the best that a proof gives for the first objective, with the others no worse than here."""
    archive = search.archive
    trade_off = search.trade_off
    losses = np.array(schedule.losses)
    objective = trade_off.values(schedule.losses)[plant.objective]
    values = trade_off.values_as_written(schedule.losses)
    incumbent = Incumbent(search.run, plant.maximizes, search.gap)
    incumbent.serve(trade_off.request.problem, BackConversion(plant, trade_off.request.scale))
    incumbent.offer(Answer(objective, None, schedule.verification, {"batches": schedule.batches}))
    if plant.has_dynamics:
        slack = PARAMS.replay_slack * np.abs(losses)
    else:
        slack = 2 * archive.tolerance(losses)
    covering = np.flatnonzero(
        (losses - slack <= archive.corners)[:, 1:].all(axis=1) & (archive.corners[:, 0] < math.inf)
    )
    soft = any(product.demand and not plant.demand_is_hard(name) for name, product in plant.products.items())
    no_worse = " and ".join(f"{name} is no worse than {number(value)}" for name, value in list(values.items())[1:])
    tightest = (archive.proofs[n] for n in covering[np.argsort(-archive.corners[covering, 0])])
    free = (archive.proofs[n] for n in np.flatnonzero(np.isinf(archive.corners[:, 1:]).all(axis=1)))
    for proof in (each for each in chain(islice(tightest, PARAMS.most_proofs), free) if each.lead == 0):
        conditions = []
        if not all(map(math.isinf, proof.corner[1:])):
            conditions.append(no_worse)
        if soft:
            conditions.append("every demand is met")
        incumbent.post_bound(-proof.corner[0], *conditions, *proof.assumptions)
    incumbent.extras["method"] = search.method
    return Point(values, to_result(plant, incumbent))
