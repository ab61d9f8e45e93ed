"""From a master problem's schedule, whose recipes are only points of a hull, to a verified schedule."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from dynsched.problems.schedules import Recipe
from dynsched.problems.stages import Step
from dynsched.recipes.outer_approximation import RecipeHull
from dynsched.scheduling.sequential.core.objectives import LinearObjective
from dynsched.scheduling.sequential.core.schedule import Schedule, tasks_of
from dynsched.scheduling.sequential.core.state import ScheduleModel
from dynsched.scheduling.sequential.decomposition.fixed_sequence_nlp import FixedSequenceNLP
from dynsched.scheduling.sequential.decomposition.hulls import PlantHulls
from dynsched.scheduling.sequential.decomposition.recovery import PrimalRecovery
from dynsched.scheduling.sequential.models.precedence.model import PrecedenceModel
from dynsched.scheduling.sequential.models.precedence.operations import Scope
from dynsched.solvers.milp.highs import solve_lp
from dynsched.solvers.milp.model import Engine, LinearModel, Solution
from dynsched.solvers.run import Run

GLOBAL_RECIPES = "each single-batch problem was solved globally"
FINER_CONTROLS = "finer controls gain no more than was estimated from the last refinement"
AGREEMENT = 2e-5  # between the NLP's objective and the replay's, relative


@dataclass(frozen=True)
class MasterRecoveryParams:
    cut_gap_share: float = 0.2
    """Of the gap asked for: by how much the hulls may overrate all of a schedule's recipes together."""
    most_separations: int = 6
    """Rounds of cuts for one sequence. After them, another sequence is likely to be the master's choice."""
    most_refinements: int = 4
    """Of the meshes, for one sequence whose replay does not agree with its NLP."""
    most_ratio_rounds: int = 8
    """Of Dinkelbach's algorithm on one NLP."""
    largest_nlp: int = 60_000
    """Unknowns times states. Beyond it, one NLP takes longer than the batches one by one."""
    many_runs: int = 40
    """Beyond these runs of processes, an NLP in which like batches share a recipe goes first."""


PARAMS = MasterRecoveryParams()


class MasterProblem(ScheduleModel, Protocol):
    def schedule(self, solution: Solution) -> Schedule | None: ...


class _MasterValue(NamedTuple):
    """The LP that times one sequence over the hulls. Its optimum is the most that the sequence could be worth."""

    model: LinearModel
    solution: Solution
    schedule: Schedule


class MasterRecovery:
    """One thread at a time, because the hulls' optimisers are shared."""

    def __init__(self, recovery: PrimalRecovery, hulls: PlantHulls, engine: Engine, run: Run) -> None:
        self.state = recovery.state
        self.hulls = hulls
        self.engine = engine
        self.run = run
        self._recovery = recovery
        self.tolerance_factor = 1.0  # a multiple of the tolerance that the gap asked for needs
        self._revisions = hulls.revisions
        self._solved_sequences: set[Hashable] = set()

    def post_bound(self, score: float, revisions: int, *assumptions: str) -> None:
        """Post a bound that rests on the hulls as they were at this revision."""
        if self.hulls.revisions != self._revisions:
            self._revisions = self.hulls.revisions
            self.state.incumbent.withdraw_conditional_bounds()
        if revisions == self.hulls.revisions and math.isfinite(score + self._headroom()):
            self.state.incumbent.post_bound(score + self._headroom(), *self._assumed_of_recipes(), *assumptions)

    def _assumed_of_recipes(self) -> list[str]:
        if not self.state.instance.plant.has_dynamics:
            return []
        if not self.hulls.has_free_controls:
            return [GLOBAL_RECIPES]
        if (elements := self.run.options.elements) is not None:
            return [GLOBAL_RECIPES, f"the controls keep to {elements} elements"]
        return [GLOBAL_RECIPES, FINER_CONTROLS]

    def _headroom(self) -> float:
        """What finer controls than the meshes' could add to the score."""
        is_ratio = self.state.objective().is_ratio
        denominator = self.state.typical_denominator()
        if is_ratio and denominator:
            return self.hulls.headroom / denominator
        return self.hulls.headroom

    def closing_score(self) -> float:
        """The score up to which a model's bound closes the gap."""
        score = self.state.score
        room = self.state.incumbent.gap * abs(score)
        if not math.isfinite(score):
            return -math.inf
        return score + max(0.95 * room - self._headroom(), 0.2 * room) + 1e-9

    def cutoff(self, objective: LinearObjective) -> float:
        """The linear objective below which a model's solutions are of no interest."""
        if self.state.best is None:
            return -math.inf
        ahead = 0.8 * (self.closing_score() - self.state.score)
        if objective.is_ratio:
            return ahead * self.state.least_denominator
        return self.state.score + ahead

    @property
    def relative_tolerance(self) -> float:
        return max(PARAMS.cut_gap_share * self.state.incumbent.gap, 1e-6)

    def tolerance(self, worth: float, runs: float) -> float:
        """How far the hulls may overrate each of `runs` recipes, in a schedule with this linear objective."""
        objective = self.state.objective()
        size = abs(worth)
        if objective.is_ratio and objective.ratio:
            size = abs(objective.ratio) * max(self.state.least_denominator, 1e-9)
        return self.tolerance_factor * self.relative_tolerance * max(size, 1e-9) / max(runs, 1.0)

    def suits_one_nlp(self, steps: Iterable[Step]) -> bool:
        """Whether all these runs of processes fit into one fixed-sequence NLP. It does not couple stages."""
        if self.state.instance.is_coupled:
            return False
        optimisers = [self.hulls.of[step].optimiser for step in steps if step in self.hulls.of]
        return sum(len(each.model.guess) * len(each.process.states) for each in optimisers) <= PARAMS.largest_nlp

    def recover(self, schedule: Schedule | None, *, split: bool = False) -> bool:
        """If the master's value of a schedule beats the best, give it real recipes, and separate cuts for it.

        With `split`, a hull is also split where it is non-convex and the real schedule falls short of that value.
        Tells whether the hulls or the best schedule changed.
        """
        if schedule is None:
            return False
        state = self.state
        before = (self.hulls.size, state.score)
        value = self._master_value(schedule, separations=0)
        if value is not None:
            # A small NLP costs less than the cuts that might have spared it, so it goes first.
            signature = _signature(value.schedule)
            is_new = signature not in self._solved_sequences
            if is_new:
                self._solved_sequences.add(signature)
                self._give_real_recipes(value.schedule)
            has_its_cuts = is_new and self._is_small(schedule)
            if not state.closed and not has_its_cuts:
                value = self._master_value(schedule, PARAMS.most_separations)
                if split and value is not None and value.solution.objective > self.cutoff(state.objective()):
                    self._split_and_retry(value)
        return (self.hulls.size, state.score) != before

    def reoptimise_best(self) -> None:
        """Give the best schedule the accuracy of the finer meshes, if it is small and has not had it."""
        if (best := self.state.best) and self._is_small(best) and _signature(best) not in self._solved_sequences:
            self._solved_sequences.add(_signature(best))
            self._give_real_recipes(best)

    def _is_small(self, schedule: Schedule) -> bool:
        steps = [task.step for task in tasks_of(schedule)]
        return self.suits_one_nlp(set(steps) if self.state.instance.plant.recipes == "shared" else steps)

    def _give_real_recipes(self, schedule: Schedule) -> None:
        if not self._is_small(schedule):
            self._recovery.improve(schedule)
            return
        runs = sum(task.step in self.hulls.of for task in tasks_of(schedule))
        with self.state.incumbent.working_on("optimising all the batches of a schedule together"):
            if runs > PARAMS.many_runs and self.state.instance.plant.recipes != "shared":
                self._solve_with_refinement(schedule, grouped=True)
                if self.state.closed:
                    return
            self._solve_with_refinement(schedule)

    def _split_and_retry(self, value: _MasterValue) -> None:
        tolerance = self.tolerance(value.solution.objective, self.hulls.runs(value.model, value.solution))
        self.hulls.split_where_non_convex(value.model, value.solution, tolerance)
        self._give_real_recipes(value.schedule)  # from other durations, the NLP may reach another local optimum

    def _master_value(self, schedule: Schedule, separations: int) -> _MasterValue | None:
        """The schedule at its best by the hulls, if that beats the best schedule."""
        for remaining in range(separations, -1, -1):
            objective = self.state.objective()
            timing = PrecedenceModel(self.state.instance, "timing", self.run, Scope(schedule))
            timing.model.objective = objective.linear(timing.totals)
            solution = solve_lp(timing.model, self.run)
            if solution.values is None or solution.objective <= self.state.worth_having(objective, 0.05):
                return None
            tolerance = self.tolerance(solution.objective, self.hulls.runs(timing.model, solution))
            if not remaining or not self.hulls.separate(timing.model, solution, tolerance):
                break
        return _MasterValue(timing.model, solution, timing.schedule(solution))

    def _solve_with_refinement(self, schedule: Schedule, *, grouped: bool = False) -> None:
        """Offer the schedule with real recipes, refining the meshes until their replay holds."""
        for _ in range(PARAMS.most_refinements):
            fixed_sequence_nlp = FixedSequenceNLP(
                self.state.instance, self.hulls.of, schedule, self.run, grouped=grouped
            )
            holds = self._solve_and_offer(fixed_sequence_nlp)
            if holds or self.run.options.elements is not None or not self._refine(fixed_sequence_nlp):
                break
        if not holds and fixed_sequence_nlp.allow_for_replay():
            holds = self._solve_and_offer(fixed_sequence_nlp)
        if holds:
            fixed_sequence_nlp.add_cuts_to_hulls(cuts=not self.state.closed)

    def _solve_and_offer(self, fixed_sequence_nlp: FixedSequenceNLP) -> bool:
        """Whether the replay confirms the NLP's schedule, or it was not worth a replay."""
        state, objective = self.state, self.state.objective()
        best, score = None, -math.inf
        rounds = PARAMS.most_ratio_rounds if objective.is_ratio else 1
        for _ in range(rounds):
            latest = fixed_sequence_nlp.solve(objective)
            if latest is None or state.score_of(latest) <= score + 1e-7 * abs(state.score_of(latest)):
                break
            best, score = latest, state.score_of(latest)
            objective = objective.at(score)
        if best is None or not state.is_better(score):
            return True
        return state.offer(best) and abs(state.score - score) <= AGREEMENT * max(abs(score), 1e-3)

    def _refine(self, fixed_sequence_nlp: FixedSequenceNLP) -> bool:
        recipes: dict[RecipeHull, list[Recipe]] = defaultdict(list)
        for hull, task in fixed_sequence_nlp.recipes:
            of_hull = recipes[hull]
            if task.recipe:
                of_hull.append(task.recipe)
        refined = [hull for hull, each in recipes.items() if hull.optimiser.refine(each)]
        return bool(refined)


def _signature(schedule: Schedule) -> Hashable:
    """The same for schedules that the NLP could not tell apart."""
    tasks = sorted(
        (task.step.unit, task.place, id(batch.group), task.tank or "") for batch in schedule for task in batch.tasks
    )
    return tuple((unit, group, tank) for unit, _, group, tank in tasks)
