"""What the methods for fixed recipes share: first schedules, the load bound, retiming, and the verdict."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from dynsched.scheduling.common.incumbent import Incumbent
from dynsched.scheduling.common.request import Request
from dynsched.scheduling.sequential.core.replanning import build_instance
from dynsched.scheduling.sequential.core.schedule import Schedule
from dynsched.scheduling.sequential.core.spare_batches import without_needless_batches
from dynsched.scheduling.sequential.core.state import SequentialState
from dynsched.scheduling.sequential.heuristics.construction import first_schedules, mix_evenly, place_greedily
from dynsched.scheduling.sequential.models.capacity.model import LoadModel
from dynsched.scheduling.sequential.models.precedence.model import PrecedenceModel
from dynsched.scheduling.sequential.models.precedence.operations import Scope, SequencingStyle
from dynsched.scheduling.sequential.models.retiming import retime
from dynsched.solvers.logs import timed
from dynsched.solvers.milp.highs import solve_milp
from dynsched.solvers.milp.model import Effort, Engine, LinearModel, Listener, Solution
from dynsched.solvers.run import Run, StoppedError

LOAD_WORK = 0.5  # the load model is small, and its bound holds wherever the search stops
LOAD_SHARE = 0.15  # of the time, at most: no count of nodes limits HiGHS's work at the root
LOAD_SECONDS = 1.0  # but at least these
LATENESS_SHARE = 0.15  # of the time, at most, for counting the orders that must be late
INSERTION_SHARE = 0.3  # of the time, for fitting new work into the earlier sequence


def open_state(request: Request, incumbent: Incumbent, run: Run) -> tuple[SequentialState, Schedule]:
    """A state with a first schedule, where list scheduling finds one, and what remains of an earlier schedule."""
    instance, earlier = build_instance(request)
    state = SequentialState(instance, incumbent)
    post_first_schedules(state, earlier, run)
    return state, earlier


@timed("placing a first schedule")
def post_first_schedules(state: SequentialState, earlier: Schedule, run: Run) -> None:
    for schedule in first_schedules(state.instance, run):
        state.offer(schedule)
    if earlier:
        state.offer(retime(state.objective(), earlier, run))


def insert_new_work(
    state: SequentialState, earlier: Schedule, style: SequencingStyle, engine: Engine, effort: Effort, run: Run
) -> Schedule | None:
    """When replanning, first fit what is new into the earlier sequence."""
    part = PrecedenceModel(state.instance, style, run, Scope(earlier, free=()))
    part.model.objective = state.objective().linear(part.totals)
    solution = engine(part.model, run.part(INSERTION_SHARE * run.remaining), effort, None)
    return None if solution.values is None else part.schedule(solution)


@timed("bounding by the units' loads")
def bound_by_loads(state: SequentialState, run: Run) -> None:
    """Post the bound of the units' loads, and a schedule with the batch counts that reach it."""
    loads = LoadModel(state.instance)

    def place(solution: Solution) -> None:
        if state.instance.now == 0 and any(group.most > group.fewest for group in state.instance.groups):
            counts = loads.batch_counts(solution)
            compulsory = mix_evenly({group: group.fewest for group in counts})
            chosen = mix_evenly({group: count - group.fewest for group, count in counts.items()})
            state.offer(place_greedily(state.instance, [compulsory, chosen], run))

    part = run.part(max(LOAD_SHARE * run.remaining, LOAD_SECONDS))
    state.solve_model(loads, _highs_without_reports, part, place, work=LOAD_WORK)


def bound_by_late_orders(state: SequentialState, run: Run) -> None:
    """The load bound again, with the lateness that the units' open hours force."""
    if not state.closed and (least := least_lateness(state, run)):
        loads = LoadModel(state.instance, least_lateness=least)
        state.solve_model(loads, _highs_without_reports, run, lambda _: None, work=LOAD_WORK)


def least_lateness(state: SequentialState, run: Run) -> float:
    """No order need be late once the best schedule has completed them all, so only the time until then counts."""
    instance = state.instance
    if not instance.counts_tardiness or "earliness" in instance.watched or not state.best:
        return 0.0
    late = (batch.complete for batch in state.best if batch.group.due is not None and batch.complete > batch.group.due)
    if (until := max(late, default=None)) is None:
        return 0.0
    with suppress(StoppedError):
        return LoadModel(instance).late_orders().least_lateness(until, run.part(LATENESS_SHARE * run.remaining))
    return 0.0


def _highs_without_reports(
    model: LinearModel,
    run: Run,
    effort: Effort,
    listen: Listener | None = None,
    options: Mapping[str, Any] | None = None,
) -> Solution:
    """Only the final solution is worth placing."""
    return solve_milp(model, run, effort)


@timed("solving the precedence model")
def search_as_milp(
    state: SequentialState, style: SequencingStyle, engine: Engine, run: Run, work: float = math.inf
) -> Solution:
    bound_by_loads(state, run)
    whole = PrecedenceModel(state.tightened(), style, run)

    def take(solution: Solution) -> None:
        post_exactly(state, whole.schedule(solution), run)

    return state.solve_model(whole, engine, run, take, work=work)


def post_exactly(state: SequentialState, schedule: Schedule | None, run: Run, *, or_equal: bool = False) -> bool:
    """Post a solver's schedule with exact times, as early as they can be: the solver's own may be rounded, or idle."""
    margin = 0.0 if state.best is None else state.rounding(state.score)
    least_score = state.score - margin if or_equal else state.score + margin
    if schedule is None or state.score_of(schedule) < least_score:
        return False
    before = state.score
    last_rejected = state.incumbent.rejected
    retimed = retime(state.objective(), without_needless_batches(state.instance, schedule), run)
    state.offer(retimed, supersede=or_equal)
    # Retiming can put tasks that take no time in the wrong sequence.
    if retimed is None or state.incumbent.rejected is not last_rejected:
        state.offer(schedule)
    return state.score > before


def conclude(request: Request, state: SequentialState, last: Solution, run: Run) -> None:
    """Explain a plant whose whole model has no solution."""
    has_no_schedule = state.best is None and not math.isfinite(state.score)
    if last.infeasible and has_no_schedule and not state.incumbent.is_reduced:
        from dynsched.scheduling.sequential.fixed.infeasibility import report_infeasible

        report_infeasible(request, state.incumbent, run)
