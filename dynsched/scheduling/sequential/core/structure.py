"""Facts about a plant's structure that let a method do less."""

import math
from collections import defaultdict
from itertools import pairwise, product

from dynsched.problems.changeovers import IDLE
from dynsched.problems.stages import Step
from dynsched.scheduling.sequential.core.groups import BatchGroup
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.steps import discharge, longest_wait


def single_line(group: BatchGroup) -> list[Step] | None:
    """The group's steps, if it has no alternative units and visits no unit twice."""
    steps = list(group.steps())
    if len(steps) == len(group.route) == len({step.unit for step in steps}):
        return steps
    return None


def flow_units(instance: Instance) -> list[str] | None:
    """The units of the line, if every batch passes all of them in one sequence."""
    lines = {tuple(step.unit for step in single_line(group) or ()) for group in instance.groups}
    if len(lines) != 1:
        return None
    return list(lines.pop()) or None


def keeps_one_sequence(instance: Instance) -> bool:
    """No batch can overtake another."""
    if instance.changeovers.plant_wide:
        return True
    if flow_units(instance) is None or instance.unlimited_units:
        return False
    return all(
        step.setup + step.load + step.shortest > 0
        and (number == len(group.route) - 1 or not _can_step_aside(instance, step))
        for group in instance.groups
        for number, step in enumerate(group.steps())
    )


def _can_step_aside(instance: Instance, step: Step) -> bool:
    return step.link == "consecutive" and (step.storage == "UIS" or bool(instance.tanks_after(step)))


def has_plain_timing(instance: Instance) -> bool:
    """Each batch has one line of units, and nothing but those units and their changeovers holds it up."""
    if instance.now > 0 or any(instance.closed.values()) or instance.is_coupled or instance.profiled:
        return False
    if not instance.groups or not all(map(single_line, instance.groups)):
        return False
    if instance.periodic_cleanings or instance.awaited or instance.order_amounts:
        return False
    cleanings = (
        cleaning
        for unit in instance.units
        for cleanings in instance.changeovers.listed(unit).values()
        for cleaning in cleanings
    )
    onward = [step for group in instance.groups for step in list(group.steps())[:-1]]
    return not (
        any(step.uses or step.min_wait for step in instance.steps())
        or any(cleaning.uses for cleaning in cleanings)
        or any(instance.tanks_after(step) for step in onward)
        or any(_can_step_aside(instance, step) and discharge(step) > 0 for step in onward)
    )


def is_a_job_shop(instance: Instance) -> bool:
    """The routes have no prevailing direction, batches can always wait in storage, and there are no changeovers."""
    if any(instance.changeovers.listed(unit) for unit in instance.units):
        return False
    ahead: set[tuple[str, str]] = set()
    for route in {group.product: group.route for group in instance.groups}.values():
        if any(step.storage != "UIS" for stage in route[:-1] for step in stage.values()):
            return False
        reached: set[str] = set()
        for stage in route:
            ahead.update(product(reached, stage.keys() - reached))
            reached.update(stage)
    return 2 * sum((second, first) in ahead for first, second in ahead) > len(ahead)


def returns_to_a_unit(instance: Instance) -> bool:
    """Some batch may leave a unit and come back, so that others can use it in between."""
    routes = {group.product: group.route for group in instance.groups}.values()
    pairs = ((stage, later) for route in routes for n, stage in enumerate(route) for later in route[n + 2 :])
    return any(stage.keys() & later.keys() for stage, later in pairs)


def never_waits(instance: Instance) -> bool:
    return all(longest_wait(step) == 0 for group in instance.groups for step in list(group.steps())[:-1])


def stages_in_entry_sequence(instance: Instance, group: BatchGroup) -> int:
    """How many leading stages identical batches may be taken to enter in one sequence.

    Where one could overtake another in storage, the two may as well exchange the rest of their routes.
    """
    # A batch that returns to a unit at once counts as one towards its cleaning, and two that exchange count as two.
    cleaned = [step.unit for step in group.steps() if step.unit in instance.periodic_cleanings]
    may_exchange = len(cleaned) == len(set(cleaned))
    for count, (stage, following) in enumerate(pairwise(group.route), 1):
        step, *others = stage.values()
        tanks = instance.tanks_after(step)
        simple_tank = len(tanks) == 1 and step.unit not in following and not any(s.load for s in following.values())
        exchangeable = may_exchange and discharge(step) == 0 and (not tanks or simple_tank)
        if others or step.unit in instance.unlimited_units or (_can_step_aside(instance, step) and not exchangeable):
            return count
    return len(group.route)


def ring_members(instance: Instance) -> set[str]:
    """The units and tanks that could take part in a cross transfer, where those are forbidden."""
    feeds: dict[str, set[str]] = defaultdict(set)
    if instance.plant.cross_transfer:
        return set()
    routes = {group.product: group.route for group in instance.groups}
    for stage, following in (pair for route in routes.values() for pair in pairwise(route)):
        for step, target in product(stage.values(), following.values()):
            if step.link != "consecutive":
                continue
            at_once = discharge(step) == 0 and step.storage != "UIS"
            just_emptied = target.setup == 0 or target.shortest == 0
            for tank in instance.tanks_after(step):
                if at_once:
                    feeds[step.unit].add(tank)
                if just_emptied:
                    feeds[tank].add(target.unit)
            if at_once and just_emptied and target.unit != step.unit:
                feeds[step.unit].add(target.unit)
    return {start for start in list(feeds) if start in _reachable(feeds, start)}


def _reachable(feeds: dict[str, set[str]], start: str) -> set[str]:
    seen: set[str] = set()
    pending = [start]
    while pending:
        fresh = feeds[pending.pop()] - seen
        seen |= fresh
        pending += fresh
    return seen


def changeovers_are_gaps(instance: Instance, unit: str) -> bool:
    """The unit's changeovers only take time, by one method each, and no task in between shortens one."""
    stays: dict[str, float] = defaultdict(lambda: math.inf)
    for name, step in [
        (group.product, step) for group in instance.groups for step in group.steps() if step.unit == unit
    ]:
        stays[name] = min(stays[name], step.setup + step.load + step.shortest + discharge(step))
    times = {}
    for pair in product([IDLE, *stays], repeat=2):
        cleanings = instance.cleanings(unit, *pair)
        if len(cleanings) != 1 or cleanings[0].uses or (cleanings[0].cost and "profit" in instance.watched):
            return False
        if (cleanings[0].impact and "impact" in instance.watched) or instance.closed[unit] or instance.now > 0:
            return False
        times[pair] = cleanings[0].time
    return all(times[a, b] <= times[a, via] + stay + times[via, b] for a, b in times for via, stay in stays.items())


def idle_margins(instance: Instance, unit: str) -> tuple[float, float]:
    """The earliest set-up of a task that has not started, and the least time from the unit's last task to the end."""
    before, after = math.inf, math.inf
    for group in instance.groups:
        if not any(unit in stage for stage in group.route):
            continue
        heads, tails = instance.offsets(group)
        for number, step in ((number, stage[unit]) for number, stage in enumerate(group.route) if unit in stage):
            goes_on = step.link == "consecutive" and number + 1 < len(group.route)
            before = min(before, group.release + heads[number] - step.setup)
            after = min(after, tails[number + 1] - discharge(step) if goes_on else 0.0)
    begun = [(group, n, task) for group in instance.groups for n, task in group.begun.items() if task.step.unit == unit]
    preparing = [task.taken for group, stage, task in begun if not instance.pinned(group, stage)]
    running = [instance.earliest_end(group, stage) for group, stage, _ in begun if instance.pinned(group, stage)]
    return max(before, instance.ready[unit], min([instance.now, *preparing]), *running), max(after, 0.0)
