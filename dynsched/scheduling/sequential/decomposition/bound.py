"""The bound of the decomposition: linear master problems over the recipe hulls.

The units' loads bound a plant of any size. Where the plant's structure or size allows, a model of whole schedules then
tightens that bound, and its sequences get real recipes. The masters' dual values say where the hulls need more cuts.
"""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

from dynsched.scheduling.sequential.core.schedule import Schedule
from dynsched.scheduling.sequential.core.structure import keeps_one_sequence, never_waits
from dynsched.scheduling.sequential.decomposition.count_search import CountSearch
from dynsched.scheduling.sequential.decomposition.hulls import NoHullError
from dynsched.scheduling.sequential.decomposition.master_recovery import MasterProblem, MasterRecovery
from dynsched.scheduling.sequential.decomposition.relaxations import (
    END_POSITIONS,
    ROUGHLY,
    bound_and_recover,
    bound_by_the_ends,
    bound_with_cuts,
    separate_on_lp,
    solve_relaxation,
)
from dynsched.scheduling.sequential.fixed.common import insert_new_work, least_lateness
from dynsched.scheduling.sequential.models.capacity.model import LoadModel
from dynsched.scheduling.sequential.models.precedence.model import PrecedenceModel
from dynsched.scheduling.sequential.models.precedence.operations import Scope
from dynsched.scheduling.sequential.models.slots import Counts, SlotModel, suits_slots
from dynsched.scheduling.sequential.models.tours import TourModel, is_a_tour
from dynsched.solvers.milp.highs import solve_milp
from dynsched.solvers.milp.model import Effort
from dynsched.solvers.run import Run

ONE_SEQUENCE = "batches keep one sequence on all units"
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class BoundSearchParams:
    few_batches: int = 5
    """Up to here the general-precedence model is no slower than the slot model, and assumes less."""
    most_groups_on_tour: int = 10
    """A tour has an arc for each pair of groups, with two recipes each."""
    fewest_batches_on_tour: int = 13
    """With fewer, and no changeovers, the ends of the schedule count for too much."""
    most_slot_choices: int = 200
    """Batches times groups, beyond which the slot model proves nothing in time."""
    most_tasks: int = 150
    """The same for the general-precedence model."""
    most_cheap_size: int = 1500
    """Unknowns times states, over all process variants, up to which cuts all round take under a second."""
    most_tolerance_factor: float = 15.0
    """The tolerances of a first bound, as a multiple of those that the gap asked for needs."""
    first_work: float = 0.1
    """For the whole numbers of a first bound."""
    tightening_for_refresh: float = 3.0
    """The bound is worked out again once the open gap asks for tolerances that are this many times tighter."""
    insertion_work: float = 2.0
    """When replanning, for fitting what is new into the earlier sequence."""
    open_gap_share: float = 0.02
    """Where recipes are expensive to solve for, the hulls may overrate them by this share of the gap that is still
    open.
    """


PARAMS = BoundSearchParams()


class BoundSearch:
    """`earlier` is what remains of a schedule that is replanned. `run` ends the models of the whole plant."""

    def __init__(self, master_recovery: MasterRecovery, earlier: Schedule, run: Run) -> None:
        self.master_recovery = master_recovery
        self.state = master_recovery.state
        self.hulls = master_recovery.hulls
        self.instance = self.state.instance
        self.run = run
        self._earlier = earlier
        self.has_hulls = False
        self.is_complete = False  # no model has a better schedule, though the gap may be open
        self.overruns = 0  # how often a model has not been solved with the work that it was given
        self.needs_tables = False  # its schedules are too large for the fixed-sequence NLP
        self._batches = 0  # about how many a good schedule has
        self._loads = partial(LoadModel, self.instance)

    @cached_property
    def has_expensive_cuts(self) -> bool:
        """Judged on the meshes of the first recipes."""
        return sum(columns.size for columns in self.hulls.tables.users) > PARAMS.most_cheap_size

    def steps(self) -> Iterator[None]:
        try:
            yield from self._bound_at_once()
            yield from self.hulls.enclose()
        except NoHullError as error:
            log.warning("There will be no bound, as the recipes could not be enclosed: %s", error)
            return
        self.has_hulls = True
        self._loads = partial(LoadModel, self.instance, least_lateness=least_lateness(self.state, self.run))
        yield from self._bound_by_loads()
        if self._batches or self.state.best:
            yield from self._bound_by_schedules()
        else:
            self.is_complete = not self.run.over

    def _bound_at_once(self) -> Iterator[None]:
        """Where cuts are expensive, the first ones go where the recipe tables say that they matter."""
        master_recovery = self.master_recovery
        state = self.state
        tables = self.hulls.tables
        if not self.has_expensive_cuts:
            return
        if (priced := tables.shadow_prices()) is None or state.best is None:
            return
        master_recovery.tolerance_factor = PARAMS.most_tolerance_factor
        runs = sum(runs for _, runs in priced.values())
        yield from self.hulls.cut_once(priced, master_recovery.tolerance(state.score, runs))
        self.hulls.admit_witnesses()
        with state.incumbent.working_on("bounding by the units' loads"):
            separate_on_lp(master_recovery, self._loads)
            solve_relaxation(master_recovery, self._loads, state.objective(), work=PARAMS.first_work)
        yield

    def _bound_by_loads(self) -> Iterator[None]:
        master_recovery = self.master_recovery
        working_on = self.state.incumbent.working_on
        with working_on("bounding by the units' loads"):
            if master_recovery.tolerance_factor > 1:
                loads, solution = separate_on_lp(master_recovery, self._loads)
            else:
                loads, solution = bound_with_cuts(master_recovery, self._loads, tolerance_factor=ROUGHLY)
        if solution.values is None:
            return
        self._batches = max(sum(loads.batch_counts(solution).values()), 1)
        bound = self.state.objective().score_bound(solution.objective, self.state.typical_denominator())
        steps = [step for each in loads.steps.values() for stage in each for step in stage]
        is_cheap = master_recovery.suits_one_nlp(steps * math.ceil(self._batches / max(len(self.hulls.of), 1)))
        self.needs_tables = not is_cheap
        master_recovery.tolerance_factor = 1.0 if is_cheap else self._tolerance_factor(bound)
        yield
        tolerance = master_recovery.tolerance(solution.objective, self.hulls.runs(loads.model, solution))
        yield from self.hulls.centre_on(loads.model, solution, tolerance)
        with working_on("bounding by the units' loads"):
            self.hulls.admit_witnesses()
            if is_cheap and self._by_slots:  # the slot model gets cuts where they count
                solve_relaxation(master_recovery, self._loads, self.state.objective())
            else:
                bound_with_cuts(master_recovery, self._loads)
        yield

    def _tolerance_factor(self, bound: float) -> float:
        """The multiple of the usual tolerance that the open gap allows."""
        score = self.state.score
        if self.state.best is None or not math.isfinite(bound):
            return PARAMS.most_tolerance_factor
        usual = self.master_recovery.relative_tolerance * max(abs(score), abs(bound), 1e-9)
        return min(max(PARAMS.open_gap_share * (bound - score) / usual, 1.0), PARAMS.most_tolerance_factor)

    def refresh(self) -> Iterator[None]:
        """Bound again if a verified recipe has violated a cut, or if the open gap now asks for finer meshes."""
        if not math.isfinite(self.hulls.headroom) or not self.has_hulls:
            return
        revisions = self.hulls.revisions
        self.hulls.admit_witnesses()
        if (
            PARAMS.tightening_for_refresh * self._tolerance_factor(self.state.incumbent.bound().score)
            < self.master_recovery.tolerance_factor
        ):
            yield from self._bound_by_loads()
        elif revisions != self.hulls.revisions:
            solve_relaxation(self.master_recovery, self._loads, self.state.objective())
        self.reoptimise_best()

    def reoptimise_best(self) -> None:
        if self.has_hulls:
            self.master_recovery.reoptimise_best()

    @property
    def is_likely_to_close(self) -> bool:
        """The slot model is tight where there are no changeovers."""
        return self._by_slots and not self._has_changeovers and not self.needs_tables

    @property
    def _has_changeovers(self) -> bool:
        return any(self.instance.changeovers.listed(unit) for unit in self.instance.units)

    @property
    def _sequence_assumptions(self) -> list[str]:
        if keeps_one_sequence(self.instance) or len(self.instance.units) == 1:
            return []
        return [ONE_SEQUENCE]

    @property
    def _by_slots(self) -> bool:
        return suits_slots(self.instance) and (not self._sequence_assumptions or self._batches > PARAMS.few_batches)

    @property
    def _is_long(self) -> bool:
        choices = self._batches * len(self.instance.groups)
        return choices > PARAMS.most_slot_choices and self._batches > 4 * END_POSITIONS

    @property
    def _is_too_large_to_close(self) -> bool:
        if self._by_slots:
            return self._is_long
        stages = max((len(group.route) for group in self.instance.groups), default=0)
        return self._batches * stages > PARAMS.most_tasks

    def _bound_by_schedules(self) -> Iterator[None]:
        instance = self.instance
        master_recovery = self.master_recovery
        with self.state.incumbent.working_on("bounding by models of the sequence"):
            if self._earlier and not instance.limits:
                effort = Effort(1e-3, work=PARAMS.insertion_work)
                master_recovery.recover(
                    insert_new_work(self.state, self._earlier, "general-precedence", solve_milp, effort, self.run)
                )
            self._bound_by_neighbours()
        yield
        if self.state.best and self._is_too_large_to_close:
            return
        if self.needs_tables:  # the schedule has more to gain now than the bound
            self.overruns += 1
            yield
        assumptions = self._sequence_assumptions if self._by_slots else []
        search = CountSearch(master_recovery, self._whole_model, master_recovery.engine, assumptions, self.run)
        steps, earlier_overruns = search.steps(), self.overruns
        while not search.is_finished:
            with self.state.incumbent.working_on("bounding by models of the whole plant"):
                next(steps, None)
            self.overruns = earlier_overruns + search.overruns
            yield
            yield from self.refresh()
        self.is_complete = not self.needs_tables or self.state.best is None

    def _bound_by_neighbours(self) -> None:
        """Where batches wait little, or changeovers count, neighbours decide the schedule. In a long one, its ends."""
        instance = self.instance
        has_changeovers = self._has_changeovers
        has_many = len(instance.units) > 1 and self._batches >= PARAMS.fewest_batches_on_tour
        by_neighbours = has_changeovers or (has_many and (never_waits(instance) or self._is_long))
        if self.state.closed:
            return
        if by_neighbours and is_a_tour(instance) and len(instance.groups) <= PARAMS.most_groups_on_tour:
            bound_and_recover(self.master_recovery, partial(TourModel, instance, self.run), large=self._is_long)
        elif suits_slots(instance) and not has_changeovers and self._is_long:
            bound_by_the_ends(self.master_recovery, *self._sequence_assumptions)

    def _whole_model(self, counts: Counts) -> MasterProblem:
        if not self._by_slots:
            return PrecedenceModel(self.state.tightened(), "general-precedence", self.run, Scope(counts=counts))
        groups = [group for group in counts if counts[group]]
        return SlotModel(self.instance, [groups] * sum(counts.values()), self.run, counts)
