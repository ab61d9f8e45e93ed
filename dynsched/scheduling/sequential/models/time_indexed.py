"""The time-indexed MILP for fixed recipes: how many batches of a group take each slot of each stage and unit.

Round a schedule's times to the common grid, all at one threshold. That keeps every rule and raises no peak, and the
mean bill over the thresholds is the schedule's own. So the grid holds an optimum.

The model leaves out changeovers, the tanks' capacities, cross transfers and shared recipes. It pools `max_wait` over a
stage's units. With any of these it is a relaxation, whose schedules may fail.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise

from dynsched.collocation.outcome import Outcome
from dynsched.problems.network import dividing_step
from dynsched.problems.stages import Step
from dynsched.recipes.recipe_models import OutcomeCurve
from dynsched.scheduling.sequential.core.groups import BatchGroup
from dynsched.scheduling.sequential.core.schedule import Schedule, ScheduledBatch
from dynsched.scheduling.sequential.core.steps import discharge, longest_wait, offered_at
from dynsched.scheduling.sequential.core.tasks import ScheduledTask
from dynsched.scheduling.sequential.models.objective_builder import ObjectiveBuilder
from dynsched.scheduling.sequential.models.start_slots import StartGrid, StartSlot
from dynsched.solvers.milp.model import Expr, Key, LinearModel, Solution, Value, equal, total
from dynsched.solvers.run import Run

MOST_PEAK_LEVELS = 200  # with more, branching on the peak settles little

ByTick = dict[int, list[Expr]]


@dataclass
class SlottedStep:
    """A group's tasks on one unit of one stage."""

    key: Key
    step: Step
    runs: dict[StartSlot, Expr] = field(default_factory=dict)
    departing: dict[int, Expr] = field(default_factory=dict)  # by tick


class TimeIndexedModel:
    def __init__(self, grid: StartGrid, run: Run) -> None:
        self.grid = grid
        self.instance = instance = grid.instance
        self.model = LinearModel()
        self._builder = ObjectiveBuilder(self.model, instance)
        self._busy: dict[str, ByTick] = defaultdict(lambda: defaultdict(list))  # by unit
        self._loads: dict[str, ByTick] = defaultdict(lambda: defaultdict(list))  # by resource
        self._instant: list[tuple[int, Expr]] = []  # the tasks that take no time: when, and what share of their group
        self._routes: dict[BatchGroup, list[list[SlottedStep]]] = {}
        for number, group in enumerate(instance.groups, 1):
            run.check()
            self._add_group((group.product, number), group)
        for ticks in self._busy.values():
            for users in ticks.values():
                self.model.require("one_task_at_a_time", total(users) <= 1)
        for name in self._loads:
            self._limit_resource(name)
        self.totals = self._builder.close(self._makespan() if "makespan" in instance.watched else 0.0)

    def _add_group(self, key: Key, group: BatchGroup) -> None:
        batches = self.model.variable("batches", key, "count", group.fewest, group.most)
        route = self._routes[group] = [
            [self._add_step((*key, number + 1, step.unit), group, number, step) for step in stage.values()]
            for number, stage in enumerate(group.route)
        ]
        stages = [{each.step: self._summed(group, each) for each in stage} for stage in route]
        for stage in stages:
            self.model.require("run_every_stage", equal(total(runs for runs, _ in stage.values()), batches))
        for number, (feeding, following) in enumerate(pairwise(route), 1):
            self._link((*key, number), group, feeding, following)
        self._builder.add_batches(key, group, batches, stages, singly=False)

    def _add_step(self, key: Key, group: BatchGroup, stage: int, step: Step) -> SlottedStep:
        slotted, ending = SlottedStep(key, step), defaultdict(list)
        for slot in self.grid.slots(group, stage, step):
            most = 1 if slot.end > slot.taken else group.most
            runs = slotted.runs[slot] = self.model.variable("runs", (*key, slot.enters, slot.end), "count", 0, most)
            ending[slot.end].append(runs)
            if 0 < slot.end == slot.taken:
                self._instant.append((slot.end, runs * (1 / max(most, 1))))
            for tick in range(slot.taken, slot.end):
                self._busy[step.unit][tick].append(runs)
            self._draw(step, slot, runs)
        may_wait = stage + 1 < len(group.route) and longest_wait(step) > 0
        if ending and may_wait and (step.storage == "NIS" or discharge(step) > 0):
            self._wait_in_unit(slotted, group, ending)
        else:
            slotted.departing = {tick: total(runs) for tick, runs in ending.items()}
        for departs, count in slotted.departing.items():
            for tick in range(departs, departs + self.grid.ticks(discharge(step))):
                self._busy[step.unit][tick].append(count)
        return slotted

    def _draw(self, step: Step, slot: StartSlot, runs: Expr) -> None:
        """A pause keeps its claim, but is not paid for."""
        time = self.grid.time
        for name, need in step.uses.items():
            for tick in range(slot.start, slot.end):
                self._loads[name][tick].append(runs * need)
            if self.instance.pays_bills:
                price = self.instance.utilities[name].price
                paused = sum(price.integral(time(since), time(until)) for since, until in slot.pauses)
                self._builder.costs.append(runs * (need * (price.integral(time(slot.start), time(slot.end)) - paused)))

    def _wait_in_unit(self, slotted: SlottedStep, group: BatchGroup, ending: ByTick) -> None:
        step, held = slotted.step, Expr({})
        last = self.grid.completed_by(group) - self.grid.ticks(discharge(step))
        for tick in range(min(ending), last + 1):
            stays = self.model.variable("waits_in_unit", (*slotted.key, tick), "count", 0, float(tick < last))
            slotted.departing[tick] = held + total(ending[tick]) - stays
            self.model.require("depart_after_end", slotted.departing[tick] >= 0)
            self._busy[step.unit][tick].append(stays)
            held = stays

    def _summed(self, group: BatchGroup, slotted: SlottedStep) -> tuple[Value, Outcome[Value]]:
        outcomes = [(runs, self._outcome(group, slotted.step, slot)) for slot, runs in slotted.runs.items()]
        duration = total(runs * outcome.duration for runs, outcome in outcomes)
        cost = total(runs * outcome.cost for runs, outcome in outcomes)
        return total(slotted.runs.values()), Outcome(duration, amount=0.0, cost=cost, impact=0.0)

    def _outcome(self, group: BatchGroup, step: Step, slot: StartSlot) -> Outcome[float]:
        curve = self.instance.recipe_model(group, step)
        assert isinstance(curve, OutcomeCurve)
        return curve.typical(self.grid.time(slot.duration))

    def _may_store(self, step: Step) -> bool:
        return longest_wait(step) > 0 and (step.storage == "UIS" or bool(self.instance.tanks_after(step)))

    def _link(self, key: Key, group: BatchGroup, feeding: list[SlottedStep], following: list[SlottedStep]) -> None:
        """At each tick, the batches that enter the next stage come straight from a unit, or out of storage."""
        model, ticks = self.model, self.grid.ticks
        direct, stored, entering, overdue = (defaultdict[int, list[Expr]](list) for _ in range(4))
        for each in following:
            for slot, runs in each.runs.items():
                entering[slot.enters].append(runs)
        for each in feeding:
            step = each.step
            for slot, runs in each.runs.items():
                offered = offered_at(step, slot.enters, slot.start, slot.end)
                overdue[offered + ticks(longest_wait(step))].append(runs)
                if step.link != "consecutive":
                    direct[offered].append(runs)
            for tick, count in each.departing.items() if step.link == "consecutive" else ():
                if not self._may_store(step):
                    direct[tick].append(count)
                elif discharge(step) == 0:
                    stored[tick].append(count)
                else:
                    away = model.variable("goes_to_storage", (*each.key, tick), "count", 0, 1)
                    model.require("store_what_departs", away <= count)
                    direct[tick].append(count - away)
                    stored[tick + ticks(discharge(step))].append(away)
        limits_waits = any(0 < longest_wait(each.step) < math.inf for each in feeding)
        stock = ahead = Expr({})
        for tick in range(self.grid.last + 1):
            withdrawn = total(entering[tick]) - total(direct[tick])
            if direct[tick]:
                model.require("move_directly", withdrawn >= 0)
            stock = self._carried("in_storage", (*key, tick), stock, total(stored[tick]) - withdrawn, group.most)
            if limits_waits:
                gain = total(entering[tick]) - total(overdue[tick])
                ahead = self._carried("entered_in_time", (*key, tick), ahead, gain, group.most)

    def _carried(self, family: str, key: Key, level: Expr, gain: Expr, most: int) -> Expr:
        """A running sum that is never negative."""
        if not gain.terms:
            return level
        after = self.model.variable(family, key, "amount", 0, most)
        self.model.require(family, equal(after, level + gain))
        return after

    def _limit_resource(self, name: str) -> None:
        utility = self.instance.utilities[name]
        peak = self._peak(name) if self.instance.pays_bills and utility.peak_price else None
        for tick, loads in self._loads[name].items():
            if utility.is_limited:
                self.model.require("resource_limit", total(loads) <= utility.limit.at((tick + 0.5) * self.grid.step))
            if peak is not None:
                self.model.require("peak_covers_loads", total(loads) <= peak)

    def _peak(self, name: str) -> Expr:
        """It is a whole multiple of what divides all loads, and no less than the largest that cannot be avoided."""
        instance = self.instance
        needs = {need for step in instance.steps() if (need := step.uses.get(name))}
        stages = (stage.values() for group in instance.groups if group.fewest for stage in group.route)
        least = max((min(_lasting_load(step, name) for step in stage) for stage in stages), default=0.0)
        most = max(needs, default=0.0) * len(instance.units)
        level = dividing_step(needs, min(needs, default=0.0), most / MOST_PEAK_LEVELS)
        if level is None or any(abs(math.remainder(need, level)) > 1e-9 * level for need in needs):
            peak = self.model.variable("peak", (name,), "amount", least, most)
        else:
            peak = self.model.variable("peak", (name,), "count", round(least / level), round(most / level)) * level
        self._builder.costs.append(peak * instance.utilities[name].peak_price)
        return peak

    def _makespan(self) -> Expr:
        """The plant is at work for a first run of ticks, which covers every task."""
        model, last = self.model, self.grid.last
        working = [model.binary("at_work", (tick,)) for tick in range(last)]
        for earlier, later in pairwise(working):
            model.require("work_without_a_break", later <= earlier)
        for ticks in self._busy.values():
            for tick, users in ticks.items():
                if tick < last:
                    model.require("finish_within_makespan", total(users) <= working[tick])
        for leaves, share in self._instant:
            model.require("finish_within_makespan", share <= working[leaves - 1])
        return total(working) * self.grid.step

    def schedule(self, solution: Solution) -> Schedule | None:
        """Without changeovers or tanks. None if its tasks cannot be joined into batches."""
        batches = []
        for group, route in self._routes.items():
            first, *others = (self._tasks(group, stage, solution) for stage in route)
            chains = [[task] for task in first]
            for tasks in others:
                waiting = list(chains)
                for task in tasks:
                    if (chain := self._next_to_enter(waiting, task)) is None:
                        return None
                    waiting = [each for each in waiting if each is not chain]
                    chain.append(task)
            batches += [ScheduledBatch(group, chain) for chain in chains]
        return sorted(batches, key=lambda batch: batch.tasks[0].enters)

    def _tasks(self, group: BatchGroup, stage: list[SlottedStep], solution: Solution) -> list[ScheduledTask]:
        """In the sequence of their entries."""
        tasks = []
        for each in stage:
            slots = [slot for slot, runs in each.runs.items() for _ in range(round(solution(runs)))]
            departures = sorted(tick for tick, count in each.departing.items() for _ in range(round(solution(count))))
            for slot, departs in zip(sorted(slots, key=lambda slot: slot.end), departures, strict=True):
                enters, start, end = map(self.grid.time, (slot.enters, slot.start, slot.end))
                outcome = self._outcome(group, each.step, slot)
                tasks.append(ScheduledTask(each.step, outcome, enters, start, end, self.grid.time(departs)))
        return sorted(tasks, key=lambda task: task.enters)

    def _next_to_enter(self, chains: list[list[ScheduledTask]], task: ScheduledTask) -> list[ScheduledTask] | None:
        """One that can only move directly goes first, and then the one that may wait least."""
        near = self.grid.step / 2

        def is_direct(last: ScheduledTask) -> bool:
            return abs(offered_at(last.step, last.enters, last.start, last.departs) - task.enters) < near

        def is_in_storage(last: ScheduledTask) -> bool:
            return self._may_store(last.step) and last.leaves < task.enters + near

        def urgency(chain: list[ScheduledTask]) -> tuple[bool, bool, float, float]:
            last = chain[-1]
            return self._may_store(last.step), is_in_storage(last), last.end + longest_wait(last.step), last.end

        chain = min(
            (each for each in chains if is_direct(each[-1]) or is_in_storage(each[-1])), key=urgency, default=None
        )
        if chain is not None:
            chain[-1].stored = chain[-1].step.storage == "UIS" and is_in_storage(chain[-1])
        return chain


def _lasting_load(step: Step, resource: str) -> float:
    return step.uses.get(resource, 0.0) if step.shortest > 0 else 0.0
