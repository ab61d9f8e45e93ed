"""Solve the relaxation, give its solution rates, and add a timeline for each train where that fails."""

import math
import random
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import repeat

from dynsched.problems.campaigns import CampaignPlant
from dynsched.scheduling.campaigns.heuristics.neighbourhoods import SlotSelector, kept_binaries, related_slots
from dynsched.scheduling.campaigns.heuristics.start_values import as_solution
from dynsched.scheduling.campaigns.heuristics.turns import TurnSearch
from dynsched.scheduling.campaigns.models.events import Train
from dynsched.scheduling.campaigns.models.model import CampaignModel
from dynsched.scheduling.campaigns.models.slots import CampaignSlot
from dynsched.scheduling.campaigns.post_processing import drop_idle_parts, leanest_campaigns
from dynsched.scheduling.campaigns.schedule import SolutionReader
from dynsched.scheduling.campaigns.state import CampaignState, falls_short
from dynsched.scheduling.common.incumbent import Incumbent
from dynsched.scheduling.common.lns import Attempt, NeighbourhoodSizing, adaptive_lns
from dynsched.solvers.logs import timed
from dynsched.solvers.milp.engines import HIGHS
from dynsched.solvers.milp.highs import BRANCH_AT_ONCE, solve_lp
from dynsched.solvers.milp.model import Effort, Engine, Solution
from dynsched.solvers.run import Run, StoppedError


@dataclass(frozen=True)
class CampaignParams:
    first_work: float = 2.0
    """For the first attempt at a proof. Small plants need no more."""
    work_growth: int = 8
    """From each attempt to the next. An attempt starts afresh, so it has to dwarf the last."""
    time_share: float = 0.3
    """Of the time that is left, for a step that others should follow."""
    first_neighbourhood: int = 7
    """The campaigns that are planned anew together, where no train needs a timeline."""
    first_neighbourhood_with_timelines: int = 2
    """The same otherwise. A timeline's binaries grow with the square of its free campaigns."""
    neighbourhood_work: float = 0.2
    patience: int = 12
    """Neighbourhoods that may gain nothing in a row, before the next attempt at a proof."""
    resequencing_work: float = 0.5
    """For another sequence of starts and ends, with all other decisions kept."""
    resequencing_share: float = 0.2
    """The same, as a share of the time that is left."""
    some_campaigns: int = 25
    """Beyond these, list scheduling gives the first schedule."""
    many_campaigns: int = 50
    """Beyond these, the heuristics give schedules long before the whole model does."""
    fruitless_rounds: int = 2
    """Of annealing in a row, after which the neighbourhoods have their turn."""


PARAMS = CampaignParams()


class CampaignSearch:
    """Every model that gives a bound is a relaxation of the plant or exact, so every bound is proven.

    With `any_will_do`, the search ends at its first schedule.
    """

    def __init__(
        self, plant: CampaignPlant, incumbent: Incumbent, run: Run, engine: Engine = HIGHS, *, any_will_do: bool = False
    ) -> None:
        self.has_no_schedule = False
        self._state = CampaignState(plant, incumbent)
        self._incumbent = incumbent
        self._run = run
        self._engine = engine
        self._any_will_do = any_will_do
        self._rng = random.Random(run.options.seed)
        self._best: Solution | None = None  # the best schedule, in the relaxation's variables
        self._may_idle = not any(material.hard_demand for material in plant.materials.values())
        if self._may_idle:
            self._state.submit([])
        self.relaxation = CampaignModel(plant, run)

    def solve(self, exact: Sequence[Train] = ()) -> None:
        """Attempt a proof with ever more work. The `exact` trains have a timeline from the start."""
        self._find_first_schedules(exact)
        failed = list(exact)  # trains for which some solution could not be given rates
        attempt = 1
        while not self._is_done:
            solution, is_solved = self._attempt_proof(exact, attempt)
            if self._is_done:
                return
            self._run.check()
            relaxed = [train for train in self.relaxation.trains if train not in exact]
            failing = self._failing_alone(relaxed, solution)
            if is_solved and not failing:  # the gap is open, so they fail together
                failing = relaxed
            failed += [train for train in failing if train not in failed]
            added = [train for train in failing if not train.is_too_large]
            if added:
                exact = [*exact, *added]
                self._resequence_events(solution)
            if not is_solved or not added:
                self._search_neighbourhoods(failed, self._run)
                attempt += 1
            if is_solved and not added:
                return

    def take(self, solution: Solution) -> None:
        """Keep a solution's decisions and its sequence of events, and submit the best schedule that has them."""
        if solution.values is None or solution.objective <= self._state.score:
            return
        built, timed = self._with_rates(self.relaxation.trains, solution)
        if timed.values is None:
            return
        if self._state.submit(SolutionReader(built, timed).campaigns(), timed.objective).is_kept:
            self._best = timed

    def complete(self, start: Solution, effort: Effort) -> None:
        """Keep its lines, tanks and sequences, settle the other decisions, and submit the schedule."""
        self._replan(start, (), self.relaxation.trains, effort, self._run)

    def post_process(self) -> None:
        """Replace the best schedule by one that earns as much with less work, stock and tanks."""
        if self._best is None or self._state.best is None:
            return
        run = self._run.winding_up()
        if (leanest := leanest_campaigns(self.relaxation, self._best, run)) is not None:
            self._state.replace_if_as_good(leanest)
        drop_idle_parts(self._state.best, self._state.replace_if_as_good, run)

    @property
    def _is_done(self) -> bool:
        has_enough = self._any_will_do and self._incumbent.best is not None
        return self.has_no_schedule or self._state.closed or has_enough

    def _find_first_schedules(self, exact: Sequence[Train]) -> None:
        relaxation = self.relaxation
        if self._may_idle:
            self._best = Solution([0.0] * len(relaxation.model.variables), self._state.score)
        has_many = len(relaxation.slots) > PARAMS.many_campaigns
        if len(relaxation.slots) > PARAMS.some_campaigns:
            self._schedule_by_turns(anneals=has_many)
        self._start_from_single_campaigns()
        if has_many:
            self._search_neighbourhoods(relaxation.trains, self._share_of_time())
        self._ask_for_the_lp_bound(exact)

    @timed("list scheduling of the products' turns")
    def _schedule_by_turns(self, anneals: bool) -> None:
        """Where its sequences cannot be given rates, it soon gives way."""
        search = TurnSearch(self.relaxation.plant, self._rng, self._run)
        effort = Effort(gap=1e-6, work=PARAMS.neighbourhood_work)

        def gains() -> bool:
            before = self._state.score
            self.complete(as_solution(self.relaxation, search.best, search.tanks), effort)
            return falls_short(before, self._state.score)

        search.search_beam()
        fruitless = 0 if gains() else 1
        if anneals:
            self._incumbent.post_bound(solve_lp(self.relaxation.model, self._share_of_time()).bound)
        while anneals and fruitless < PARAMS.fruitless_rounds and not self._is_done:
            search.anneal()
            fruitless = 0 if gains() else fruitless + 1

    @timed("starting from one campaign of each material")
    def _start_from_single_campaigns(self) -> None:
        """The plant with one campaign of each material is far easier, and its schedules hold here too."""
        relaxation = self.relaxation
        plant = relaxation.plant
        if len(relaxation.slots) == len(plant.materials):
            return
        materials = {name: material.replace(campaigns=1) for name, material in plant.materials.items()}
        run = self._share_of_time()
        found = Incumbent(run, True, self._incumbent.gap)
        found.serve(plant)
        with suppress(StoppedError):
            simpler = plant.model_copy(update={"materials": materials})
            single = CampaignSearch(simpler, found, run, self._engine, any_will_do=self._any_will_do)
            with suppress(StoppedError):
                single.solve()
            if single._best is not None:
                start = relaxation.translated(single._best, single.relaxation)
                self.complete(start, Effort(gap=1e-6, work=PARAMS.neighbourhood_work))
        if found.best is not None and self._incumbent.offer(found.best):
            self._state.best = found.best.keys["campaigns"]

    def _ask_for_the_lp_bound(self, exact: Sequence[Train]) -> None:
        """Often the bottleneck lines can run full, as the LP has them. Asking for that prunes far more than bounds."""
        model = self.relaxation.with_timelines(exact, self._run).model
        run = self._share_of_time()
        bound = solve_lp(model, run).objective
        if not math.isfinite(bound):
            return
        self._incumbent.post_bound(bound)
        if not self._is_done:
            model.require("reach_the_bound", model.objective >= bound - 1e-7 * abs(bound))
            self.take(self._engine(model, run, Effort(gap=1e-6, work=PARAMS.first_work), None, BRANCH_AT_ONCE))

    @timed("solving the whole model")
    def _attempt_proof(self, exact: Sequence[Train], attempt: int) -> tuple[Solution, bool]:
        """The model's best solution, and whether that is proven."""
        run = self._run.part(attempt * PARAMS.time_share * self._run.remaining)
        work = PARAMS.first_work * PARAMS.work_growth ** min(attempt - 1, 9)

        def post(solution: Solution) -> None:
            self.take(solution)
            if solution.infeasible:
                self.has_no_schedule = self._incumbent.best is None
            else:
                self._incumbent.post_bound(solution.bound)
            if self._is_done:
                run.stop()

        model = self.relaxation.with_timelines(exact, self._run).model
        effort = Effort(gap=self._incumbent.engine_gap, better_than=self._state.score, work=work)
        try:
            solution = self._engine(model, run, effort, post, BRANCH_AT_ONCE)
        except StoppedError:
            solution = Solution()
        post(solution)
        return solution, effort.is_met_by(solution)

    @timed("searching neighbourhoods")
    def _search_neighbourhoods(self, exact: Sequence[Train], run: Run) -> None:
        """Plan some related campaigns anew while the rest keeps its decisions, until that stops paying."""
        campaigns = len(self.relaxation.slots)

        def solve(select: SlotSelector, size: float, failures: int) -> Attempt | None:
            if self._best is None or size >= campaigns or self._is_done or run.over:
                return None
            free = select(self.relaxation, int(size), self._rng)
            score = self._state.score
            cutoff = score + 1e-7 * abs(score)
            effort = Effort(gap=self._incumbent.engine_gap, better_than=cutoff, work=PARAMS.neighbourhood_work)
            found = self._replan(self._best, free, exact, effort, self._share_of_time())
            return Attempt(effort.is_met_by(found), has_gained=falls_short(score, self._state.score))

        if exact:
            first = PARAMS.first_neighbourhood_with_timelines
        else:
            first = min(PARAMS.first_neighbourhood, campaigns // 2)
        sizing = NeighbourhoodSizing(first, smallest=1, step=1, grows_after_gain=False)
        for _ in adaptive_lns(repeat(related_slots), solve, sizing, PARAMS.patience):
            self._run.check()

    def _replan(
        self, reference: Solution, free: Collection[CampaignSlot], exact: Sequence[Train], effort: Effort, run: Run
    ) -> Solution:
        kept = kept_binaries(self.relaxation, reference, free)
        part = self.relaxation.with_decisions_of(reference, kept).with_timelines(exact, self._run, reference, free)
        found = HIGHS(part.model, run, effort, None, BRANCH_AT_ONCE)
        self.take(found)
        return found

    def _failing_alone(self, trains: Sequence[Train], solution: Solution) -> list[Train]:
        """Those that cannot, even one at a time, be given rates that earn what the relaxation says."""
        if solution.values is None:
            return []
        _, relaxed = self._with_rates([], solution)
        failing = []
        for train in trains:
            self._run.check()
            _, timed = self._with_rates([train], solution)
            if falls_short(timed.objective, relaxed.objective):
                failing.append(train)
        return failing

    def _resequence_events(self, solution: Solution) -> None:
        """A solution's lines, sequences and tanks may do well with another sequence of starts and ends."""
        if solution.values is None:
            return
        trains = self.relaxation.trains
        slots = (slot for train in trains if not train.is_too_large for slot in train.slots)
        free = {slot for slot in slots if solution.holds(slot.runs)}
        built = self.relaxation.with_decisions_of(solution).with_timelines(trains, self._run, solution, free)
        effort = Effort(gap=self._incumbent.gap, better_than=self._state.score, work=PARAMS.resequencing_work)
        run = self._run.part(PARAMS.resequencing_share * self._run.remaining)
        self.take(HIGHS(built.model, run, effort, None, BRANCH_AT_ONCE))

    def _with_rates(self, trains: Sequence[Train], solution: Solution) -> tuple[CampaignModel, Solution]:
        """The LP that keeps a solution's decisions and has these trains' timelines, and its optimum."""
        run = self._run.winding_up()
        built = self.relaxation.with_decisions_of(solution).with_timelines(trains, run, solution)
        return built, solve_lp(built.model, run)

    def _share_of_time(self) -> Run:
        return self._run.part(PARAMS.time_share * self._run.remaining)
