"""The decomposition of a plant whose processes put loads on limited or priced resources."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from dynsched.scheduling.common.incumbent import Incumbent
from dynsched.scheduling.common.request import Request
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.loads import BESIDE, summed
from dynsched.scheduling.sequential.core.replanning import build_instance
from dynsched.scheduling.sequential.core.schedule import loads_of_task
from dynsched.scheduling.sequential.core.state import SequentialState
from dynsched.scheduling.sequential.improvement.annealing import start_compiling
from dynsched.scheduling.sequential.interleaving.library import RecipeLibrary
from dynsched.scheduling.sequential.interleaving.relaxation import bound_by_relaxing
from dynsched.scheduling.sequential.interleaving.search import InterleavingSearch
from dynsched.scheduling.sequential.interleaving.slot_bound import SlotBound
from dynsched.scheduling.sequential.processes.failures import without_failed_processes
from dynsched.solvers.background import side_by_side
from dynsched.solvers.run import Run
from dynsched.verification.tolerances import TOLERANCES

ROUNDED_AFTER = (4, 8)  # the rounds of the slot bound whose solutions are proposed, besides the last


def _interleave(request: Request, incumbent: Incumbent, run: Run, reserves_peaks: bool) -> None:
    instance, earlier = build_instance(request)
    state = SequentialState(instance, incumbent)
    if overload := _overload_under_way(instance, request):
        incumbent.infeasible, incumbent.explanation = True, overload
        return
    start_compiling()
    if earlier:
        state.offer(earlier)
        incumbent.rejected = None  # that it no longer fits is why the plant is replanned
    workers = run.part()
    library = RecipeLibrary(instance, workers)
    with incumbent.working_on("finding first recipes"):
        library.find_first_recipes()
    search = InterleavingSearch(state, library, earlier, reserves_peaks, workers)
    search.place_first_schedules()
    is_bounded = reserves_peaks  # that rule is the method's own, so no bound says much of it

    def bound_then_search() -> Iterator[None]:
        nonlocal is_bounded
        yield from search.first_survey()
        if not is_bounded:
            has_bound = False
            for is_coarse in () if library.may_never_wait() else (True, False):
                slots = SlotBound(state, library, workers, is_coarse=is_coarse)
                yield from slots.rounds() if is_coarse else _with_proposals(slots, search)
                has_bound |= slots.has_bound
            if not (has_bound and "profit" in instance.measures):
                bound_by_relaxing(request, state, search.proposals, workers)
            is_bounded = True
        yield from search.worker(1)

    searches = [search.worker(0), bound_then_search(), *map(search.worker, range(2, run.threads))]
    side_by_side(searches, workers, lambda: state.closed or (is_bounded and search.is_stalled))
    if state.best is None and not run.over:
        from dynsched.scheduling.sequential.fixed.infeasibility import explain_dynamic_plant

        explain_dynamic_plant(request, library.with_shortest(), incumbent, run)


def _with_proposals(slots: SlotBound, search: InterleavingSearch) -> Iterator[None]:
    for number, _ in enumerate(slots.rounds()):
        if number in ROUNDED_AFTER:
            search.propose_runs(slots.rounded(0.5))
        yield
    for offset in (0.2, 0.8, 0.5):
        search.propose_runs(slots.rounded(offset))


def _overload_under_way(instance: Instance, request: Request) -> str | None:
    """Why the work that has started cannot go on as it is, if so."""
    loads = [load for task in instance.pinned_tasks() for load in loads_of_task(instance, task)]
    for name in sorted(instance.profiled):
        load, limit = summed(each for each in loads if each.resource == name), instance.utilities[name].limit
        times = np.union1d(load.times, np.add(limit.changes, BESIDE))
        values, limits = np.interp(times, load.times, load.values), np.array([limit.at(t) for t in times.tolist()])
        worst = int(np.argmax(values - limits))
        if values[worst] - limits[worst] > 2 * TOLERANCES.path * (limits[worst] or values.max()):
            when = request.plant.when(float(f"{times[worst]:.6g}"))
            cause = f"draws {values[worst]:.4g} of {name} at {when}, where the limit is {limits[worst]:g}"
            remedy = "Replan from before that work starts, or let the limit drop later."
            return f"The work that has started keeps its recipes, and {cause}. {remedy}"
    return None


interleave = without_failed_processes(partial(_interleave, reserves_peaks=False))
reserve_peaks = without_failed_processes(partial(_interleave, reserves_peaks=True))
