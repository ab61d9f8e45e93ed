"""From a problem to a verified result, within a time limit."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from datetime import date
from pathlib import Path
from typing import Any

from dynsched.problems.dates import seconds_in
from dynsched.problems.display import counted
from dynsched.problems.errors import InputError
from dynsched.problems.problem import Problem
from dynsched.problems.replans import BatchOutline, Replan
from dynsched.problems.results import AnyProblem
from dynsched.problems.uncertain_problems import is_uncertain
from dynsched.reporting.summary import headline
from dynsched.result import Result, load_result
from dynsched.scheduling.common.incumbent import Incumbent
from dynsched.scheduling.common.request import Request
from dynsched.scheduling.registry import find_method
from dynsched.solvers.background import Job
from dynsched.solvers.logs import logging_timings, shown_if
from dynsched.solvers.run import Options, Progress, Run, StoppedError

log = logging.getLogger(__name__)
GAP_WITH_DYNAMICS, GAP_WITHOUT = 1e-3, 1e-6
INTERRUPTED = "Interrupted."
GRACE_SECONDS = 1.0  # for a method to wind up, once it has been told to


def solve(
    problem: AnyProblem,
    *,
    method: str = "auto",
    time_limit: float = 60.0,
    gap: float | None = None,
    threads: int | None = None,
    seed: int = 0,
    backend: str = "casadi",
    solver: str | None = None,
    elements: int | None = None,
    points: int | None = None,
    scheme: str = "radau",
    shape: str = "constant",
    starts: int | None = None,
    nominal: str = "profit-per-hour",
    pieces: int | None = None,
    keep: Result | str | Path | None = None,
    from_time: float | date | str | None = None,
    measured: Any = None,
    refit: Any = None,
    sigma: Any = None,
    parameters: Any = None,
    risk: float | None = None,
    ignore_uncertainty: bool = False,
    progress: bool | Callable[[Progress], None] = False,
    verbose: bool = False,
) -> Result:
    """Solve a problem. At the time limit or on Ctrl-C, the result holds the best verified answer so far.

    Args:
        problem: A plant of any kind, or a control problem.
        method: `"auto"`, which chooses by the problem's structure, or one of the methods that the manual lists.
        time_limit: Seconds for all the work, building and verifying included.
        gap: The relative distance to the bound at which to stop. By default 0.001 with dynamics and 1e-6 without.
        threads: How many cores to use. By default all.
        seed: The seed of the random choices.
        backend: What discretises the dynamics: `"casadi"` or `"pyomo"`.
        solver: `"cyipopt"` for the nonlinear programmes, or the name of a Pyomo solver for the mixed-integer ones.
        elements: A fixed number of finite elements, in place of mesh refinement.
        points: The number of collocation points in each element. For a network's continuous-time methods, the
            number of time points.
        scheme: Where the collocation points lie: `"radau"` or `"legendre"`.
        shape: The shape of a control within an element: `"constant"`, `"linear"` or `"polynomial"`.
        starts: The number of starting guesses in the multistart of each single-batch problem.
        nominal: What the method `nominal` designs each recipe for: `"profit-per-hour"` or `"least-cost"`.
        pieces: The number of straight pieces, of equal length, for the method `piecewise`. By default as many as
            the curve needs.
        keep: For replanning, an earlier result or its file. Its work that has started by `from_time` stays as it is.
        from_time: When replanning begins, as a time or a date.
        measured: For replanning, the records of the running batches, as a file or a DataFrame. The rest of those
            batches is then optimised too, from their measured states.
        refit: The parameters to fit to those records first, as `unknown` names them for `fit`.
        sigma: The errors of the measurements for that fit, as for `fit`.
        parameters: A fit or its file. Its values replace those of the problem, and the recipes hold over its
            confidence region.
        risk: The share of the batches that may fail under the uncertain parameters, from 0.001 to 0.5. By default
            the recipes hold in the worst case.
        ignore_uncertainty: Whether to plan for the nominal parameters alone. The result says how often that fails.
        progress: True prints the progress to standard error. A function is instead called with one argument: a
            named tuple of `seconds`, `best`, `bound` and `gap`, of which the last three are None until they are
            known. Its further attribute `phase` says what is being done.
        verbose: Whether to show the log of the logger `dynsched` on standard error, and let the solvers print.

    Returns:
        The result. If there is no answer, its `status` and `explanation` say why, and nothing is raised.

    Raises:
        InputError: If an option is not valid, or the method cannot handle this problem.

    Examples:
        >>> import dynsched as ds
        >>> seen = []
        >>> result = ds.solve(ds.example("swap"), time_limit=10, progress=seen.append)
        >>> result.status, result.objective
        ('optimal', 12.0)
        >>> seen[-1].best
        12.0
    """
    options = Options(
        time_limit=time_limit,
        gap=gap,
        threads=threads,
        seed=seed,
        backend=backend,
        solver=solver,
        elements=elements,
        points=points,
        scheme=scheme,
        shape=shape,
        starts=starts,
        nominal=nominal,
        pieces=pieces,
        risk=risk,
        ignore_uncertainty=ignore_uncertainty,
        verbose=verbose,
    )
    run = Run(options, reporter(progress))
    with shown_if(options.verbose), closing(run.children):
        request = read_request(problem, keep, from_time, parameters)
        result = solve_request(with_past(request, run, measured, refit, sigma), method, run)
    return _with_earlier_schedule(result, request)


def _with_earlier_schedule(result: Result, request: Request) -> Result:
    if request.kept is None or result.kind != "sequential" or result.objective is None:
        return result
    replan = Replan(from_time=request.now, earlier=[BatchOutline.of(batch) for batch in request.kept.batches])
    return result.model_copy(update={"replan": replan})


def read_request(
    problem: AnyProblem, keep: Result | str | Path | None, from_time: float | date | str | None, parameters: Any = None
) -> Request:
    if parameters is not None and isinstance(problem, Problem):
        from dynsched.estimation import with_fit

        problem = with_fit(problem, parameters)
    now = problem.time_of(from_time, "from_time") if from_time is not None and isinstance(problem, Problem) else None
    request = Request.of(problem, load_result(keep) if isinstance(keep, str | Path) else keep, now)
    if request.kept is not None:
        _check_same_clock(request.kept.problem, request.problem)
    return request


def with_past(request: Request, run: Run, measured: Any = None, refit: Any = None, sigma: Any = None) -> Request:
    """What has happened in the started batches stands, whatever the parameters are taken to be now."""
    if measured is not None and request.kept is None:
        raise InputError("measurements belong to a replan. Give the earlier result and a time too.", "measured")
    if refit is not None and measured is None:
        raise InputError("a refit needs measurements. Give the records of the running batches too.", "refit")
    if sigma is not None and refit is None:
        raise InputError("this weighs the measurements in a refit. Name the parameters to refit too.", "sigma")
    if request.kept is None or (measured is None and not is_uncertain(request.problem)):
        return request
    from dynsched.measured import with_measurements

    return with_measurements(request, measured, refit, sigma, run)


def _check_same_clock(old: Problem, new: Problem) -> None:
    """Kept work keeps its times, so they must mean the same."""
    if old.clock is not None and new.clock is not None and not old.clock.starts_with(new.clock):
        text = f"the earlier result starts at {old.when(0)}, and this problem at {new.when(0)}."
        raise InputError(f"{text} Keep the old start, and say with --from when replanning begins.", "keep")
    if seconds_in(old.time_unit) != seconds_in(new.time_unit):
        raise InputError(f"the earlier result counts in {old.time_unit}. Give the problem that time_unit.", "keep")


def solve_request(request: Request, method: str, run: Run) -> Result:
    name, search = find_method(method, request.problem, run.options)
    incumbent = new_incumbent(request.problem, run)
    incumbent.extras["method"] = name
    threads = counted(run.threads, "thread")
    log.info('Solving a %s problem by "%s", with %.3g s and %s.', request.problem.kind, name, run.remaining, threads)
    supervise(lambda part: search(request, incumbent, part), incumbent)
    result = to_result(request.problem, incumbent, request.notes)
    log.info('"%s" ended after %.2f s: %s.', result.method, run.elapsed, headline(result))
    return result


def reporter(progress: bool | Callable[[Progress], None]) -> Callable[[Progress], None] | None:
    if progress is True:
        from dynsched.reporting.progress import show_progress

        return show_progress
    if progress and not callable(progress):
        raise InputError("give True, False, or a function that takes the progress.", "progress")
    return progress or None


def new_incumbent(problem: AnyProblem, run: Run) -> Incumbent:
    default = GAP_WITH_DYNAMICS if problem.has_dynamics else GAP_WITHOUT
    return Incumbent(run, problem.maximizes, default if run.options.gap is None else run.options.gap)


@logging_timings()
def supervise(search: Callable[[Run], None], incumbent: Incumbent) -> None:
    """Run a method in its own thread. This one stays free for the clock, for progress and for Ctrl-C."""
    run = incumbent.run
    part = run.part(run.remaining - min(0.03 * run.remaining, 0.5))

    def work() -> None:
        try:
            with suppress(StoppedError):
                search(part)
        except OverflowError as error:
            text = "a number is too large to compute with. Leave out a limit that is not meant, or use larger units."
            raise InputError(text) from error

    job = Job(work)
    try:
        while not job.wait(0.05) and not run.over:
            incumbent.show()
    except KeyboardInterrupt:
        incumbent.explanation = incumbent.explanation or INTERRUPTED
    finally:
        run.stop()
    with suppress(KeyboardInterrupt):
        if not job.wait(GRACE_SECONDS):
            phase = incumbent.phases.current or "searching"
            log.warning("The method was still %s after its time was up, so the answer is given without it.", phase)
        incumbent.show(final=True)


def to_result(problem: AnyProblem, incumbent: Incumbent, notes: Sequence[str] = ()) -> Result:
    keys = incumbent.result_keys()
    if keys["status"] == "unknown" and not keys["explanation"] and "verification" not in keys:
        keys["explanation"] = _why_unknown(incumbent)
    keys["explanation"] = " ".join(filter(None, [*notes, *incumbent.run.failures, keys["explanation"]])) or None
    result = Result(kind=problem.kind, seconds=round(incumbent.run.elapsed, 3), problem=problem, **keys)
    if result.status == "feasible" and not result.holds_work:
        explanation = " ".join(filter(None, [result.explanation, _why_empty(incumbent)]))
        return result.model_copy(update={"explanation": explanation})
    return result


def _has_used_its_time(incumbent: Incumbent) -> bool:
    options = incumbent.run.options
    share = 0.5 if options.solver else 0.9  # an outside solver is told to stop early
    return incumbent.run.elapsed >= share * options.time_limit


def _why_empty(incumbent: Incumbent) -> str:
    text = "The schedule is empty: nothing better than making nothing was found, and nothing better was ruled out."
    if _has_used_its_time(incumbent):
        return f"{text} Raise the time limit, or shorten the horizon."
    return f"{text} Check that a batch earns more than it costs and fits the horizon, or try another method."


def _why_unknown(incumbent: Incumbent) -> str:
    if not _has_used_its_time(incumbent):
        remedy = "Try another method, and check that the objective has a value."
        return f"No answer was found, and none was ruled out. {remedy}"
    text = "No answer was found in time, and none was ruled out."
    if longest := incumbent.phases.longest():
        phase, seconds = longest
        text += f" Most of the time, {min(seconds, incumbent.run.elapsed):.1f} s, went on {phase}."
    if incumbent.obstacle:
        return f"{text} {incumbent.obstacle} Raise the time limit, or give those more time or a penalty."
    return f"{text} Raise the time limit."
