"""The decomposition of a plant whose processes put loads on limited or priced resources."""

from collections.abc import Iterator
from functools import partial

from dynsched.scheduling.common.incumbent import Incumbent
from dynsched.scheduling.common.request import Request
from dynsched.scheduling.sequential.core.replanning import build_instance
from dynsched.scheduling.sequential.core.state import SequentialState
from dynsched.scheduling.sequential.improvement.annealing import start_compiling
from dynsched.scheduling.sequential.interleaving.library import RecipeLibrary
from dynsched.scheduling.sequential.interleaving.relaxation import bound_by_relaxing
from dynsched.scheduling.sequential.interleaving.search import InterleavingSearch
from dynsched.scheduling.sequential.interleaving.slot_bound import SlotBound
from dynsched.scheduling.sequential.processes.failures import without_failed_processes
from dynsched.solvers.background import side_by_side
from dynsched.solvers.run import Run

ROUNDED_AFTER = (4, 8)  # the rounds of the slot bound whose solutions are proposed, besides the last
FIRST_TURNS = 20  # of the search for each process, after which the bound has its turn even without a schedule


def _interleave(request: Request, incumbent: Incumbent, run: Run, reserves_peaks: bool) -> None:
    instance, earlier = build_instance(request)
    state = SequentialState(instance, incumbent)
    start_compiling()
    if earlier:
        state.offer(earlier)
    workers = run.part()
    library = RecipeLibrary(instance, workers)
    with incumbent.working_on("finding first recipes"):
        library.find_first_recipes()
    search = InterleavingSearch(state, library, earlier, reserves_peaks, workers)
    search.place_first_schedules()
    is_bounded = reserves_peaks  # that rule is the method's own, so no bound says much of it

    def bound_then_search() -> Iterator[None]:
        nonlocal is_bounded
        searching = search.worker(1)
        for _ in range(FIRST_TURNS * max(len(library.processes), 1)):
            if not search.is_under_way:
                yield next(searching)
        if not is_bounded:
            slots = SlotBound(state, library, workers)
            for number, _ in enumerate(slots.rounds()):
                if number in ROUNDED_AFTER:
                    search.propose_runs(slots.rounded(0.5))
                yield
            for offset in (0.2, 0.8, 0.5):
                search.propose_runs(slots.rounded(offset))
            if not slots.is_enough():
                bound_by_relaxing(request, state, search.proposals, workers)
            is_bounded = True
        yield from searching

    searches = [search.worker(0), bound_then_search(), *map(search.worker, range(2, run.threads))]
    side_by_side(searches, workers, lambda: state.closed or (is_bounded and search.is_stalled))
    if state.best is None and not run.over:
        from dynsched.scheduling.sequential.fixed.infeasibility import explain_dynamic_plant

        explain_dynamic_plant(request, library.with_shortest(), incumbent, run)


interleave = without_failed_processes(partial(_interleave, reserves_peaks=False))
reserve_peaks = without_failed_processes(partial(_interleave, reserves_peaks=True))
