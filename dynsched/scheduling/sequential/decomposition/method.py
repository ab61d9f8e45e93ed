"""The decomposition: a primal side that always holds a verified schedule, and a dual side that bounds it.

First come coarse, verified recipes, and a schedule by list scheduling. Then the *primal worker* anneals schedules on
the recipe tables, and generates the recipes that they ask for. The *bound worker* solves master problems for as long as
that makes progress, and otherwise anneals, as all further workers do. Last, the recipes are simplified.
"""

import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import count, islice, repeat

from dynsched.problems.results import relative_gap
from dynsched.recipes.recipe_models import OutcomeCurve
from dynsched.scheduling.common.incumbent import Incumbent
from dynsched.scheduling.common.request import Request
from dynsched.scheduling.sequential.core.chains import ChainedStep, joint_step
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.objectives import LinearObjective
from dynsched.scheduling.sequential.core.replanning import build_instance
from dynsched.scheduling.sequential.core.running_batches import with_conceded_stages
from dynsched.scheduling.sequential.core.schedule import Schedule, with_recipes
from dynsched.scheduling.sequential.core.state import SequentialState
from dynsched.scheduling.sequential.core.tasks import ScheduledTask
from dynsched.scheduling.sequential.decomposition.bound import BoundSearch
from dynsched.scheduling.sequential.decomposition.fixed_recipes import FixedRecipeSearch
from dynsched.scheduling.sequential.decomposition.hulls import PlantHulls
from dynsched.scheduling.sequential.decomposition.master_recovery import MasterRecovery
from dynsched.scheduling.sequential.decomposition.params import DecompositionParams
from dynsched.scheduling.sequential.decomposition.recovery import PrimalRecovery
from dynsched.scheduling.sequential.decomposition.simplification import simplify_recipes
from dynsched.scheduling.sequential.decomposition.tables import PlantTables
from dynsched.scheduling.sequential.heuristics.construction import first_schedules
from dynsched.scheduling.sequential.improvement.annealing import (
    WAIT_SECONDS,
    AnnealingChain,
    is_compiled,
    start_compiling,
    suits_annealing,
)
from dynsched.scheduling.sequential.improvement.lns import search_neighbourhoods
from dynsched.scheduling.sequential.models.retiming import as_scheduled, retime
from dynsched.scheduling.sequential.models.slots import suits_slots
from dynsched.scheduling.sequential.processes.failures import without_failed_processes
from dynsched.solvers.background import Job, side_by_side
from dynsched.solvers.milp.engines import engine_for
from dynsched.solvers.milp.highs import BRANCH_AT_ONCE
from dynsched.solvers.milp.model import Engine
from dynsched.solvers.run import Run, StoppedError

PARAMS = DecompositionParams()


@without_failed_processes
def decompose(request: Request, incumbent: Incumbent, run: Run) -> None:
    request = with_conceded_stages(request, run)
    instance, earlier = build_instance(request)
    decompose_on(SequentialState(instance, incumbent), request, earlier, run)


def decompose_on(state: SequentialState, request: Request, earlier: Schedule, run: Run) -> None:
    """`earlier` is what remains of the schedule that is replanned, or otherwise a warm start."""
    decomposition = Decomposition(state, earlier, engine_for(run, BRANCH_AT_ONCE, has_nlps=True), run)
    decomposition.solve()
    if state.best is None and decomposition.bound_search.is_complete and not state.instance.limits:
        from dynsched.scheduling.sequential.fixed.infeasibility import explain_dynamic_plant

        explain_dynamic_plant(request, state.instance, state.incumbent, run)


class Decomposition:
    """`earlier` is what remains of the schedule that is replanned, or otherwise a warm start."""

    def __init__(self, state: SequentialState, earlier: Schedule, engine: Engine, run: Run) -> None:
        self.state = state
        self.earlier = earlier
        self.run = run
        self.tables = PlantTables(state, run)
        search_share = 1 - PARAMS.simplifying_share if self.tables.of else 1.0
        self._searching = run.part(search_share * run.remaining)
        self._workers = self._searching.part()  # stopped once the gap is closed
        self.recovery = PrimalRecovery(state, self.tables, self._workers)
        hulls = PlantHulls(self.tables, state.incumbent, self._searching)
        self.master_recovery = MasterRecovery(self.recovery, hulls, engine, self._searching)
        self.bound_search = BoundSearch(self.master_recovery, earlier, self._workers)
        # What the workers tell each other.
        self._has_head_start = suits_slots(state.instance)  # the bound worker runs alone
        self._bound_steps = 0
        self._is_primal_annealing = False
        self._has_settled = False  # the recipes no longer gain much

    def solve(self) -> None:
        if suits_annealing(self.state.instance) and not self._has_head_start:
            start_compiling()
        self._find_first_recipes()
        self._place_first_schedule()
        self._run_workers()
        while self._reoptimising_reopens_the_gap() or self._recipes_refute_a_cut():
            self.state.incumbent.withdraw_conditional_bounds()
            if self._searching.over:
                break
            self._workers = self.recovery.run = self._searching.part()
            self.bound_search = BoundSearch(self.master_recovery, self.earlier, self._workers)
            self._run_workers()
        simplify_recipes(self.state, self.tables, self.run)

    def _find_first_recipes(self) -> None:
        """If that takes long, steady recipes give a schedule meanwhile. One thread asks no clock, so it does first."""
        self._offer_earlier(self.state.instance)
        if self.run.threads == 1:
            self._place_first_schedule()
        finding = Job(self.tables.find_first_recipes)
        while not finding.wait(PARAMS.patience_seconds):
            if self.run.threads > 1 and self.state.best is None:
                with suppress(StoppedError):
                    self._place_first_schedule()

    def _place_first_schedule(self) -> None:
        """Each process runs the recipe that suits its own product best."""
        if (instance := self.tables.with_first_recipes()) is not None:
            with self.state.incumbent.working_on("placing a first schedule"):
                self._offer_list_schedules(instance)
                self._offer_earlier(self.state.instance if instance.is_coupled else instance)

    def _offer_earlier(self, instance: Instance) -> None:
        """It brings its own recipes. If it no longer fits, it goes without ever more of its last batches."""
        begun = [batch for batch in self.earlier if batch.group.begun]
        waiting = [batch for batch in self.earlier if not batch.group.begun]
        objective = LinearObjective(instance).at(self.state.score)
        left_out = 0
        while kept := {*begun, *waiting[: len(waiting) - left_out]}:
            schedule = [batch for batch in self.earlier if batch in kept]
            self.state.offer(retime(objective, schedule, self.run, as_scheduled))
            if self.state.best is not None or left_out == len(waiting):
                return
            left_out = min(max(2 * left_out, 1), len(waiting))

    def _offer_list_schedules(self, instance: Instance | None) -> None:
        """`instance` has one recipe for each process."""
        if instance is not None:
            for schedule in first_schedules(instance, self.run):
                self.state.offer(self._with_joint_recipes(instance, schedule))

    def _with_joint_recipes(self, instance: Instance, schedule: Schedule | None) -> Schedule | None:
        """The heuristics know coupled stages only by their durations. `instance` has one recipe for each joint step."""
        if schedule is None or not instance.is_coupled:
            return schedule
        recipes = {}
        for batch in schedule:
            for number, task in enumerate(batch.tasks):
                if isinstance(step := task.step, ChainedStep) and step.chain[-1] == number and task.recipe is None:
                    joint = joint_step([batch.tasks[each].step for each in step.chain])
                    first = instance.recipe_models[joint]
                    assert isinstance(first, OutcomeCurve)
                    task.joint = ScheduledTask.of_joint_step(joint, first.points[0])
                    recipes[task.joint] = first.points[0], first.recipe
        objective = LinearObjective(self.state.instance).at(self.state.score)
        return retime(objective, with_recipes(schedule, recipes), self.run, as_scheduled)

    def _run_workers(self) -> None:
        self.tables.go_on_under(self._workers)
        if suits_annealing(self.state.instance):
            workers = [self._primal_worker(), self._bound_worker()]
            workers += [self._annealing_worker(number) for number in range(2, self.run.threads)]
        else:
            workers = [self._bound_worker()]
        side_by_side(workers, self._workers, lambda: self.state.closed or self.bound_search.is_complete)
        self.tables.go_on_under(self.run)

    def _reoptimising_reopens_the_gap(self) -> bool:
        """On its finer meshes, the best schedule may beat a bound that rests on the coarser ones."""
        was_closed = self.state.closed
        with suppress(StoppedError):
            self.bound_search.reoptimise_best()
        return was_closed and not self.state.closed

    def _recipes_refute_a_cut(self) -> bool:
        """The workers may have found such a recipe since the bound search last looked."""
        return self.master_recovery.hulls.admit_witnesses() > PARAMS.refuting_excess

    def _primal_worker(self) -> Iterator[None]:
        """Rounds of survey, annealing, primal recovery and column generation, with ever more accurate recipes."""
        yield from self._wait_for_the_bound()
        chain = AnnealingChain(self.state, self.earlier, 0, self._workers)
        fixed_recipes = FixedRecipeSearch(self.recovery, self._workers)
        accuracy = PARAMS.first_accuracy
        is_surveying = True
        effort = self.tables.effort()
        while True:
            if is_surveying:
                is_surveying = self._survey()
            earlier_effort, effort = effort, self.tables.effort()

            before = self.state.score
            yield from self._anneal_one_round(chain, PARAMS.work_per_effort * (effort - earlier_effort))

            schedule = chain.best_schedule() or self.state.best
            if schedule is not None:
                has_gained = self.recovery.recover(schedule)
                everywhere = chain.rounds > 1 and not has_gained
                is_refined = self.recovery.refine_controls(schedule, accuracy, everywhere=everywhere)
                if self.recovery.add_columns(schedule, accuracy):
                    self.recovery.recover(schedule)
                if is_refined and accuracy >= PARAMS.resurvey_accuracy:
                    is_surveying = True
                if chain.rounds:
                    accuracy *= PARAMS.tightening if has_gained else PARAMS.tightening**2

            if self.state.best is None or relative_gap(before, self.state.score) < PARAMS.settled_gain:
                self._has_settled = True
                if chain.has_started:
                    fixed_recipes.take_turn()
            yield

    def _survey(self) -> bool:
        """False once the tables are close enough. Coupled stages get schedules meanwhile, from recipes as they are."""
        if not self.state.instance.is_coupled:
            return self.tables.survey()
        for _ in range(PARAMS.coupled_passes):
            if not self.tables.survey():
                return False
            self._offer_list_schedules(self.tables.with_priced_recipes())
        return True

    def _anneal_one_round(self, chain: AnnealingChain, least_work: float) -> Iterator[None]:
        calls = chain.round(self.tables.for_heuristics(is_flexible=chain.rounds % 2 == 1), least_work)
        self._is_primal_annealing = True
        yield from islice(calls, PARAMS.calls_per_turn, None, PARAMS.calls_per_turn)
        self._is_primal_annealing = False

    def _annealing_worker(self, number: int) -> Iterator[None]:
        yield from self._wait_for_the_bound()
        chain = AnnealingChain(self.state, self.earlier, number, self._workers)
        while True:
            yield from chain.round(self.tables.for_heuristics(is_flexible=chain.rounds % 2 == 0))
            self.recovery.recover(chain.best_schedule())

    def _bound_worker(self) -> Iterator[None]:
        """The bound search. The more often its master problems overrun, the more turns go to the schedule."""
        search = self.bound_search
        improving = self._improve_meanwhile()
        if search.has_expensive_cuts and suits_annealing(self.state.instance):
            self._has_head_start = False
            yield from self._wait_for_the_recipes(improving)
        overruns = 0
        for _ in search.steps():
            self._bound_steps += 1
            if search.needs_tables:
                self._has_head_start = False
            yield
            if search.overruns > overruns:
                overruns = search.overruns
                yield from islice(improving, self._turns_for_the_schedule(overruns))
        yield from improving

    def _turns_for_the_schedule(self, overruns: int) -> int:
        """The wider the gap, the less likely are the master problems to close it. Those of a plain line mostly do."""
        if self.run.threads > 1 and self.bound_search.is_likely_to_close:
            return 0
        if self.state.best:
            gap = relative_gap(self.state.score, self.state.incumbent.bound().score)
        else:
            gap = 0.0
        percent = min(max(100 * gap, 1.0), PARAMS.widest_gap)
        return round(PARAMS.turns_per_overrun * overruns**2 * percent)

    def _improve_meanwhile(self) -> Iterator[None]:
        """What the bound worker does when it bounds nothing. With one thread, it leaves its turns to the primal one."""
        annealing = self._annealing_worker(1) if self.run.threads > 1 else repeat(None)
        masters = self.master_recovery
        neighbourhoods = search_neighbourhoods(
            self.state, "general-precedence", masters.engine, masters.recover, self._workers
        )
        self._has_head_start = False
        for turn in count():
            if turn % PARAMS.turns_per_refresh == 0:
                yield from self.bound_search.refresh()
            if suits_annealing(self.state.instance) and is_compiled():
                next(annealing)
            elif self.bound_search.has_hulls:
                next(neighbourhoods)
            elif not suits_annealing(self.state.instance):
                return
            else:
                time.sleep(WAIT_SECONDS)
            yield

    def _wait_for_the_recipes(self, improving: Iterator[None]) -> Iterator[None]:
        """Where cuts are expensive, the cores go to the recipes first, for as long as those gain much."""
        waiting = self.run.part(PARAMS.recipes_first_share * self.run.remaining)
        while not self._has_settled:
            if self.run.threads > 1:  # one thread repeats exactly, so it asks no clock
                if waiting.over:
                    self._has_settled = True
                if self._is_primal_annealing and is_compiled():
                    next(improving)
                else:
                    time.sleep(WAIT_SECONDS)
            yield

    def _wait_for_the_bound(self) -> Iterator[None]:
        """On one line of units the master problems are mostly quickest, and other workers would hold them up."""
        head_start = self.run.part(min(PARAMS.head_start_seconds, PARAMS.head_start_share * self.run.remaining))
        while self._has_head_start and self._bound_steps < PARAMS.head_start_steps:
            if self.run.threads > 1:  # one thread repeats exactly, so it asks no clock
                if head_start.over:
                    self._has_head_start = False
                time.sleep(WAIT_SECONDS)
            yield
