"""A bound that prices each limit, and each unit's time, slot by slot.

The prices of the master problem leave each batch to be optimised alone. What the best single batch still gains at
them, times the most batches, is added to its optimum.
"""

import logging
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dynsched.collocation.modes import has_modes
from dynsched.collocation.outcome import DURATION
from dynsched.problems.arrays import Array
from dynsched.problems.stages import Step
from dynsched.scheduling.sequential.core.groups import BatchGroup
from dynsched.scheduling.sequential.core.objectives import LinearObjective
from dynsched.scheduling.sequential.core.schedule import tasks_of
from dynsched.scheduling.sequential.core.state import SequentialState
from dynsched.scheduling.sequential.core.steps import discharge
from dynsched.scheduling.sequential.decomposition.master_recovery import GLOBAL_RECIPES
from dynsched.scheduling.sequential.interleaving.library import ProcessRecipes, RecipeLibrary
from dynsched.scheduling.sequential.interleaving.relaxation import NO_NEGATIVE_LOAD
from dynsched.scheduling.sequential.interleaving.slot_master import PlacedRun, RunPrices, SlotMaster, StepRuns
from dynsched.scheduling.sequential.interleaving.slot_prices import BatchPricing, Knots, LoadColumn, Placing
from dynsched.solvers.logs import timed
from dynsched.solvers.run import Run

log = logging.getLogger(__name__)

ONE_SEQUENCE = "no other sequence of events and switches is better than that of the recipes found"


@dataclass(frozen=True)
class SlotBoundParams:
    slots_in_a_batch: float = 6.0
    """Of typical duration. More tighten the bound little, and need more rounds."""
    tariff_knots: int = 2
    """For each slot. The tariff is rounded down over one of their intervals at each change."""
    elements: int = 16
    """Of each batch, with a ramp of its own in each."""
    most_work: int = 120_000
    """Slots times the variables of all steps' batches. Slots are up to twice as long to keep within it."""
    starts: int = 3
    """Local solves for each step in a round."""
    thorough_starts: int = 12
    """The same in a round that gives a bound."""
    starts_in_a_slot: int = 2
    """At which the known recipes are tried."""
    most_known: int = 60
    """The latest recipes of a process, which are tried at every start."""
    shifts: int = 4
    """LPs in a round, each with the known recipes at further starts."""
    settled: float = 0.1
    """Of the gap to the best schedule. The rounds end once the single batches could add no more."""
    most_rounds: int = 40
    time_share: float = 0.35
    """Of the time left. After it, the next round that gives a bound is the last."""


PARAMS = SlotBoundParams()


class SlotBound:
    """With `is_coarse`, the whole horizon is one slot. That is quick, and loses little if nothing changes with time."""

    def __init__(self, state: SequentialState, library: RecipeLibrary, run: Run, *, is_coarse: bool) -> None:
        self._state = state
        self._library = library
        self._instance = instance = library.instance
        self._run = run
        runs = [task.outcome.duration for task in tasks_of(state.best or []) if task.step in library.of]
        known = [each.outcome.duration for recipes in library.processes for each in recipes.surveyed]
        typical = min(float(np.median(runs or known or [1.0])), float(np.median(known or [1.0])))
        intervals = math.ceil(instance.horizon * PARAMS.slots_in_a_batch / typical)
        affordable = PARAMS.most_work // max(sum(recipes.loaded.size for recipes in library.of.values()), 1)
        self._is_wanted = is_coarse or (1 < intervals <= 2 * affordable and "profit" in instance.measures)
        intervals = 1 if is_coarse else max(min(intervals, affordable), 1)
        self._slots = Knots(instance.horizon / intervals, intervals + 1)
        self._steps: list[StepRuns] = []
        self.has_bound = False

    def _is_possible(self) -> bool:
        """The pricing keeps one mode sequence, so it is of no use where a process's recipes have several."""
        for recipes in (each for each in self._library.processes if has_modes(each.process)):
            meshes = (recipes.loaded.own_mesh(each.recipe, self._run).mesh for each in recipes.surveyed if each.recipe)
            if len({mesh.sequence.signature for mesh in meshes}) > 1:
                return False
        return self._is_wanted and bool(self._library.of)

    def rounds(self) -> Iterator[None]:
        if not self._is_possible():
            return
        for recipes in self._library.processes:
            self._add_steps(recipes)
        is_thorough = self._slots.count == 2
        last_seconds = (1 - PARAMS.time_share) * self._run.remaining
        for number in range(PARAMS.most_rounds):
            objective = self._state.objective()
            with self._state.incumbent.working_on("pricing the limits slot by slot"):
                if (solved := self._solve_with_shifts(objective)) is None:
                    return
                optimum, priced = solved
                gains = {each: self._price(each, priced[each], is_thorough) for each in self._steps}
            headroom, state = self._headroom(gains), self._state
            log.debug("The slots' master problem has %g, and single batches could add %g.", optimum, headroom)
            if is_thorough and math.isfinite(headroom):
                finer = f"controls finer than {PARAMS.elements} ramps gain nothing"
                in_sequence = ONE_SEQUENCE if any(has_modes(e.process) for e in self._library.processes) else None
                bound = objective.score_bound(optimum + headroom, state.least_denominator)
                state.incumbent.post_bound(bound, GLOBAL_RECIPES, finer, in_sequence, NO_NEGATIVE_LOAD)
                self.has_bound = True
            gap = optimum - (0.0 if objective.is_ratio else state.score)
            is_settled = headroom <= max(PARAMS.settled * min(gap, abs(optimum)), state.gap_worth() / 2)
            # One thread repeats exactly, so it asks no clock.
            is_late = self._run.threads > 1 and self._run.remaining < last_seconds
            if is_thorough and (is_settled or (is_late and self.has_bound)):
                return
            is_thorough = is_settled or is_late or number % 8 == 7 or self._slots.count == 2
            yield

    def rounded(self, offset: float) -> list[tuple[Step, float]]:
        """Whole runs with their durations, by start. A unit's number is rounded up from the fraction `offset`."""
        whole: list[tuple[PlacedRun, Step]] = []
        for unit in dict.fromkeys(runs.step.unit for runs in self._steps):
            own = [(each, runs.step) for runs in self._steps if runs.step.unit == unit for each in runs.placed]
            own.sort(key=lambda pair: pair[0].start)
            shares = np.cumsum([each.share for each, _ in own])
            count = math.ceil(shares[-1] - offset) if own else 0
            for place in np.searchsorted(shares, (np.arange(count) + 0.5) / max(count, 1) * shares[-1:].sum()).tolist():
                whole.append(own[place])
        return [(step, float(each.column.outcome[DURATION])) for each, step in sorted(whole, key=lambda p: p[0].start)]

    def _add_steps(self, recipes: ProcessRecipes) -> None:
        instance, slots = self._instance, self._slots
        parts = PARAMS.tariff_knots if slots.count > 2 else 1
        fine = Knots(slots.spacing / parts, parts * (slots.count - 1) + 1)
        utilities = {name: instance.utilities[name] for name in recipes.process.loads}
        tariffs = {name: fine.below(each.price) * instance.pays_bills for name, each in utilities.items()}
        caps = {name: each.limit.highest(instance.now) for name, each in utilities.items()}
        found = [each.recipe for each in recipes.recipes if each.recipe]
        loaded = recipes.with_load_variables(utilities)
        pricing = BatchPricing(loaded, found[0], PARAMS.elements, slots, fine, tariffs, caps, self._run)
        known = [pricing.column_of(recipe) for recipe in found[-PARAMS.most_known // 2 :]]
        most_amount = 10 * max(each.outcome.amount for each in recipes.recipes)
        for step in dict.fromkeys(step for _, step in recipes.users):
            groups = [group for group, own in recipes.users if own is step]
            durations = recipes.table.shortest, recipes.table.longest
            placing = self._placing(step, groups)
            self._steps.append(runs := StepRuns(step, pricing, known, placing, *durations, most_amount, groups))
            for column in known:
                for start in self._starts(runs, column)[:: int(2 * PARAMS.slots_in_a_batch)].tolist():
                    runs.place(column, start, self._slots)

    def _placing(self, step: Step, groups: list[BatchGroup]) -> Placing:
        instance, before = self._instance, step.setup + step.load
        stage = _stage_of(step, groups[0])
        heads, tails = instance.offsets(groups[0])
        enters = max(min(group.release for group in groups) + heads[stage], instance.now)
        started = (task for task in instance.pinned_tasks() if task.step.unit == step.unit)
        free = max([instance.ready[step.unit], *(task.end + discharge(task.step) for task in started)])
        goes_on = step.link == "consecutive" and stage + 1 < len(tails)
        latest = instance.horizon - max(tails[stage + 1] if goes_on else 0.0, discharge(step))
        after = 0.0 if instance.closed[step.unit] else discharge(step)  # a closed unit may hand a batch on
        return Placing(max(enters + step.load, free + before), latest, before, after)

    def _starts(self, runs: StepRuns, column: LoadColumn) -> Array:
        first, last = runs.placing.earliest, runs.placing.latest - column.outcome[DURATION]
        if last < first - 1e-7:
            return np.empty(0)
        return np.linspace(first, max(last, first), 2 + int(3 * max(last - first, 0.0) / self._slots.spacing))

    @timed("pricing the limits slot by slot")
    def _solve_with_shifts(self, objective: LinearObjective) -> tuple[float, dict[StepRuns, RunPrices]] | None:
        for remaining in range(PARAMS.shifts, 0, -1):
            self._run.check()
            master = SlotMaster(self._instance, self._slots, self._steps, self._turnover())
            if (solved := master.solve(objective, self._run)) is None:
                return None
            added = 0
            for runs, priced in solved[1].items() if remaining > 1 else ():
                for gain, column, start in self._best_known(runs, priced)[: 2 * PARAMS.thorough_starts]:
                    if gain > 1e-5 * abs(solved[0]):
                        runs.place(column, start, self._slots)
                        added += 1
            if not added:
                break
        return solved

    def _best_known(self, runs: StepRuns, priced: RunPrices) -> list[tuple[float, LoadColumn, float]]:
        """For each slot, the best known recipe that starts there. The best of those come first."""
        first = runs.placing.earliest
        slots = max(math.ceil((runs.placing.latest - first) / self._slots.spacing), 1)
        starts = first + self._slots.spacing * np.arange(slots * PARAMS.starts_in_a_slot) / PARAMS.starts_in_a_slot
        known = runs.known[-PARAMS.most_known :]
        # A recipe that would end too late starts as late as it can.
        own = np.minimum(starts, np.array([[runs.placing.latest - each.outcome[DURATION]] for each in known]))
        gains = runs.pricing.worth(known, own, priced.prices, runs.placing) + priced.of_a_run
        gains[(own < first - 1e-7) | (own < starts - self._slots.spacing)] = -math.inf
        best = []
        for slot in np.arange(len(starts)).reshape(slots, -1):
            number, place = np.unravel_index(np.argmax(gains[:, slot]), (len(known), len(slot)))
            if math.isfinite(gain := float(gains[number, slot[place]])):
                best.append((gain, known[number], float(own[number, slot[place]])))
        return sorted(best, key=lambda each: -each[0])

    @timed("pricing the limits slot by slot")
    def _price(self, runs: StepRuns, priced: RunPrices, is_thorough: bool) -> float:
        """What the best run gains, by local solves from starts that lie apart. Infinite if the first of them fails."""
        wanted = min(PARAMS.thorough_starts if is_thorough else PARAMS.starts, self._slots.count - 1)
        apart = (runs.placing.latest - runs.placing.earliest) / (2 * wanted)
        best_known = self._best_known(runs, priced)
        tried: list[float] = []
        most = best_known[0][0] if best_known else 0.0
        shortest = min(runs.known, key=lambda each: each.outcome[DURATION])
        for _, column, start in best_known or [(0.0, shortest, runs.placing.earliest)]:
            if len(tried) == wanted or any(abs(start - each) < apart for each in tried):
                continue
            tried.append(start)
            found = runs.pricing.best_near(column, start, priced.prices, runs.placing)
            self._run.check()
            if found is None:
                most = math.inf if len(tried) == 1 and best_known else most  # without one, no batch may fit
                continue
            gain = (
                runs.pricing.worth([found[0]], np.array([[found[1]]]), priced.prices, runs.placing)[0, 0]
                + priced.of_a_run
            )
            most = max(most, float(gain))
            if gain > 0:
                runs.known.append(found[0])
                runs.place(*found, self._slots)
        return most

    def _turnover(self) -> float:
        state, bills = self._state, (abs(each.bill) for runs in self._steps for each in runs.placed[:1])
        return max(abs(state.score * state.linear_scale()) if state.best else 0.0, state.incumbent.typical, *bills)

    def _headroom(self, gains: dict[StepRuns, float]) -> float:
        """Each unit's best gain, times the most runs that it can have. Or that of each stage, if it is less."""
        by_unit: dict[str, list[StepRuns]] = defaultdict(list)
        by_stage: dict[tuple[BatchGroup, int], float] = defaultdict(float)
        for runs, gain in gains.items():
            by_unit[runs.step.unit].append(runs)
            for group in runs.groups:
                key = group, _stage_of(runs.step, group)
                by_stage[key] = max(by_stage[key], gain)
        headroom = 0.0
        for steps in by_unit.values():
            cycle = min(each.placing.before + each.shortest + each.placing.after for each in steps)
            fitting = math.floor(self._instance.horizon / cycle + 1e-9) if cycle else math.inf
            each_alone = sum(max(gains[each], 0.0) * group.most for each in steps for group in each.groups)
            best = max(gains[each] for each in steps)
            headroom += min(each_alone, best * fitting) if best > 0 else 0.0
        return min(headroom, sum(gain * group.most for (group, _), gain in by_stage.items() if group.most))


def _stage_of(step: Step, group: BatchGroup) -> int:
    return next(number for number, stage in enumerate(group.route) if stage.get(step.unit) is step)
