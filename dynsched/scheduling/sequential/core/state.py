"""The search state of a sequential plant: its best schedule, and what the objective asks of a model."""

import math
from collections.abc import Callable
from functools import partial
from typing import Protocol

from dynsched.problems.results import Verification
from dynsched.problems.schedules import Batch
from dynsched.scheduling.common.incumbent import VERIFYING, Answer, Incumbent
from dynsched.scheduling.common.search_state import SearchState, Submission
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.measures import ScheduleTotals
from dynsched.scheduling.sequential.core.objectives import LinearObjective
from dynsched.scheduling.sequential.core.result_batches import to_batches
from dynsched.scheduling.sequential.core.schedule import Schedule, meets_limits, totals_of
from dynsched.scheduling.sequential.core.spare_batches import products_with_useful_spares
from dynsched.scheduling.sequential.core.steps import gives_amount
from dynsched.solvers.logs import timed
from dynsched.solvers.milp.model import Effort, Engine, LinearModel, Solution, Value
from dynsched.solvers.run import Run
from dynsched.verification.sequential import ScheduleChecker, Verdict

AT_A_LOSS = "This schedule makes a loss, which idling only spreads over more time. The objective profit says more."
SPARES = "Batches of {} beyond the demand might help, and were not tried. Give batches a max, or add a horizon."
FEW_BATCHES = "no order gains by over four times the batches that its amount needs at the best constant controls"
FIRST_RATIO_GAP = 0.01  # Dinkelbach's first round only has to find a ratio to start from


class ScheduleModel(Protocol):
    model: LinearModel
    totals: ScheduleTotals[Value]


class SequentialState(SearchState[Schedule]):
    """Without `verify`, schedules count at their own figures. That is for a plant with surrogate recipes."""

    def __init__(self, instance: Instance, incumbent: Incumbent, *, verify: bool = True) -> None:
        super().__init__(incumbent)
        self.instance = instance
        self.least_denominator = _least_denominator(instance)
        self.replays = instance.replays
        self._checker = ScheduleChecker(instance.plant, self.replays) if verify else None
        if instance.plant.objective in ("makespan", "tardiness", "earliness"):
            incumbent.post_bound(0.0)
        if any(group.is_estimated for group in instance.groups):
            incumbent.assume(FEW_BATCHES)
        if spares := ", ".join(products_with_useful_spares(instance)):
            incumbent.do_without(f"batches of {spares} beyond the demand")
            incumbent.explanation = incumbent.explanation or SPARES.format(spares)

    def objective(self) -> LinearObjective:
        return LinearObjective(self.instance).at(self.score)

    def typical_denominator(self) -> float:
        """The makespan or the amount that a ratio divides by, in the best schedule."""
        best = self.best
        if not best:
            return self.least_denominator
        return float(getattr(totals_of(self.instance, best), self.instance.measures[-1]))

    def score_of(self, schedule: Schedule) -> float:
        return LinearObjective(self.instance).score(totals_of(self.instance, schedule))

    def rounding(self, score: float) -> float:
        """Scores this near are equal."""
        return 1e-9 * max(abs(score), min(self.incumbent.typical, 1.0))

    def is_better(self, score: float) -> bool:
        return math.isfinite(score) and score > self.score + 1e-10 * abs(score)

    def offer(self, schedule: Schedule | None, *, supersede: bool = False) -> bool:
        """Submit a schedule if its own figures are better, or with `supersede`, as good. Tells whether it is kept."""
        if schedule is None:
            return False
        score = self.score_of(schedule)
        is_wanted = self.is_better(score) or (supersede and score >= self.score - self.rounding(score))
        if not is_wanted or not meets_limits(self.instance, schedule):
            return False
        return self.submit(schedule, score, supersede=supersede).is_kept

    def settle_for(self, schedule: Schedule, least_score: float) -> bool:
        """Replace the best schedule with one that is preferred for another reason, if it verifies and scores this."""
        score = self.score_of(schedule)
        if score < least_score or not meets_limits(self.instance, schedule):
            return False
        return self.submit(schedule, score, supersede=True).is_kept

    def submit(self, schedule: Schedule, estimate: float | None = None, *, supersede: bool = False) -> Submission:
        if estimate is None:
            estimate = self.score_of(schedule)
        with self._lock:  # the checker serves one thread at a time
            submission = super().submit(schedule, estimate, supersede=supersede)
            if submission.is_kept and self.instance.plant.objective == "profitability":
                self.incumbent.explanation = AT_A_LOSS if estimate < 0 else None
        return submission

    def answer(self, schedule: Schedule, estimate: float | None) -> Answer:
        objective = 0.0
        if estimate is not None and math.isfinite(estimate):
            objective += self.incumbent.sign * estimate
        if self._checker is None:
            return Answer(objective, objective, Verification(ok=True))
        batches, verdict = put_to_the_verifier(self._checker, to_batches(self.instance, schedule))
        keys = {"batches": batches, "resources": verdict.consumption or None}
        return Answer(verdict.objective, objective, verdict.verification, keys)

    def tightened(self) -> Instance:
        """The instance with no more time than a better schedule could take."""
        if self.instance.plant.objective != "makespan" or self.best is None:
            return self.instance
        return self.instance.changed(horizon=min(self.instance.horizon, -self.score))

    def effort(self, objective: LinearObjective, work: float = math.inf, threads: int = 1) -> Effort:
        """What an engine has to reach in the linear objective, to close the gap that was asked for."""
        gap = self.incumbent.engine_gap
        if not objective.is_ratio:
            return Effort(gap, work=work, threads=threads)
        # The linear objective of a ratio is near 0 at the end, so only an absolute gap means anything.
        relative_gap = 0.0 if objective.ratio else FIRST_RATIO_GAP
        absolute_gap = max(gap * abs(objective.ratio) * self.least_denominator, 1e-9)
        return Effort(relative_gap, absolute_gap, work=work, threads=threads)

    def worth_having(self, objective: LinearObjective, share: float) -> float:
        """The linear objective that beats the best schedule by this share of the gap asked for."""
        if self.best is None:
            return -math.inf
        step = share * self.incumbent.gap * abs(self.score)
        if objective.is_ratio:
            return step * self.least_denominator
        return self.score + step

    def gap_worth(self) -> float:
        """The gap asked for, in the units of the linear objective."""
        if self.best:
            return self.incumbent.gap * abs(self.score) * self.linear_scale()
        return 0.0

    def linear_scale(self) -> float:
        """What a unit of the score is in the linear objective."""
        if self.objective().is_ratio:
            return self.typical_denominator() or 1.0
        return 1.0

    def solve_model(
        self,
        built: ScheduleModel,
        engine: Engine,
        run: Run,
        take: Callable[[Solution], object],
        *,
        work: float = math.inf,
        threads: int = 1,
        step: float = 0.0,
    ) -> Solution:
        """Solve a model that holds every schedule. Its solutions go to `take`, and its bounds to the incumbent.

        For a ratio this is Dinkelbach's algorithm: each round asks for anything better than the best ratio so far.
        """

        def listen(objective: LinearObjective, round_run: Run, solution: Solution) -> None:
            if solution.values is not None:
                take(solution)
            if not solution.infeasible:
                self.incumbent.post_bound(objective.score_bound(solution.bound, self.least_denominator))
            if self.closed:
                round_run.stop()

        while True:
            objective = self.objective()
            round_run = run.part()
            built.model.objective = objective.linear(built.totals)
            effort = self.effort(objective, work, threads)._replace(step=step)
            solution = engine(built.model, round_run, effort, partial(listen, objective, round_run))
            listen(objective, round_run, solution)
            if not objective.is_ratio or self.closed or run.over or self.objective() == objective:
                return solution


@timed(VERIFYING)
def put_to_the_verifier(checker: ScheduleChecker, batches: list[Batch]) -> tuple[list[Batch], Verdict]:
    """The batches with the amounts and the hand-overs that the replay gives, and the verdict."""
    verdict = checker.check(batches)
    replayed = []
    for batch in batches:
        amount = verdict.amounts.get(batch.id, batch.amount)
        tasks = list(batch.tasks)
        for stage, values in verdict.received.get(batch.id, {}).items():
            recipe = tasks[stage].recipe
            assert recipe is not None
            tasks[stage] = tasks[stage].model_copy(update={"recipe": recipe.model_copy(update={"previous": values})})
        is_unchanged = amount == batch.amount and not verdict.received.get(batch.id)
        replayed.append(batch if is_unchanged else batch.replace(amount=amount, tasks=tasks))
    return replayed, verdict


def _least_denominator(instance: Instance) -> float:
    """A floor under the makespan or the amount that a ratio divides by."""
    if instance.measures[-1] == "makespan":
        return _least_makespan(instance)
    return _least_amount(instance)


def _least_makespan(instance: Instance) -> float:
    spans = {group: group.release + instance.offsets(group).tails[0] for group in instance.groups}
    if compulsory := [span for group, span in spans.items() if group.fewest]:
        return max(compulsory)
    return min(spans.values(), default=0.0)


def _least_amount(instance: Instance) -> float:
    products = instance.plant.products
    amounts = {}
    for group in instance.groups:
        is_variable = any(map(gives_amount, group.steps()))
        amounts[group] = 0.0 if is_variable else products[group.product].amount
    compulsory = sum(group.fewest * amount for group, amount in amounts.items())
    demanded = sum(product.demand.low for product in products.values() if product.demand)
    return max(compulsory, demanded, min(amounts.values(), default=0.0))
