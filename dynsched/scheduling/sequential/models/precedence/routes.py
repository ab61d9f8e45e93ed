"""The rules along one batch's route: its units, its times, and how it gets from each stage to the next."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from dataclasses import fields

from dynsched.problems.stages import Step
from dynsched.recipes.recipe_models import OutcomeCurve
from dynsched.scheduling.sequential.core.steps import discharge, longest_wait, offered_at, tied_stage
from dynsched.scheduling.sequential.models.precedence.calendars import pause_while_closed, stay_out_of_closed_periods
from dynsched.scheduling.sequential.models.precedence.operations import Builder, Candidate, Operation, ResourceClaim
from dynsched.solvers.milp.model import Expr, Span, Truth, Value, equal, negate, total

# The traits that are given to `_cases` cover these fields of a step, or do not depend on them.
_COVERED_FIELDS = {
    *("unit", "shortest", "longest", "curve", "process", "process_name", "pausable", "cost", "impact", "uses"),
    *("setup", "load", "unload", "transfer", "link", "storage", "min_wait", "max_wait", "same_unit_as"),
}
# Any other keeps alternative units apart, so that a new rule on one unit never binds the others.
_FURTHER_FIELDS = [each.name for each in fields(Step) if each.name not in _COVERED_FIELDS]


def follow_route(build: Builder, batch: Candidate) -> None:
    heads, tails = build.instance.offsets(batch.group)
    latest = min(build.instance.horizon, batch.group.deadline)
    inbound: Value = 0.0
    for operation, head, tail in zip(batch.operations, heads, tails, strict=True):
        choose_one_unit(build, operation)
        return_to_unit(build, operation)
        if batch.made is True and not build.is_timing:
            window = (batch.group.release + head, latest - tail)
        else:  # a batch that is not made needs room too
            window = (batch.group.release, latest + (tails[0] if build.style == "cp" else 0.0))
        time_operation(build, operation, window, inbound)
        inbound = _per_run(build, operation, lambda step: step.transfer)
    for operation in batch.operations[:-1]:
        move_on(build, operation)
    for leaves in (operation.leaves for operation in completing(batch)):
        build.model.require("finish_within_makespan", leaves <= build.makespan, *_if_timed(build, batch))
        if math.isfinite(batch.group.deadline):
            build.model.require("meet_deadline", leaves <= batch.group.deadline, batch.made)
    if batch.twin is not None:
        build.model.require("make_earlier_twin_too", total((batch.made,)) <= batch.twin.made)
        build.model.require("earlier_twin_enters_first", batch.twin.operations[0].enters <= batch.operations[0].enters)


def completing(batch: Candidate) -> list[Operation]:
    """The operations of which the last to leave its unit completes the batch."""
    outlasting = [
        operation
        for operation in batch.operations[:-1]
        if any(step.unload or step.link != "consecutive" for step in operation.runs_on)
    ]
    return [*outlasting, batch.operations[-1]]


def _if_timed(build: Builder, batch: Candidate) -> tuple[Truth, ...]:
    """The condition for a rule on a batch's times. In a MILP, a batch that is not made can mostly lie at time 0."""
    if build.style == "cp" or batch.twin is not None or batch.group.release:
        return (batch.made,)
    return ()


def choose_one_unit(build: Builder, operation: Operation) -> None:
    """A batch that is made runs each stage on one of its units, with a recipe from that unit's recipe model."""
    steps = list(operation.batch.group.route[operation.stage].values())
    was = operation.was
    made = operation.batch.made
    if operation.anchored and was is not None:
        operation.runs_on = {was.step: True}
    elif len(steps) == 1:
        operation.runs_on = {steps[0]: made}
    else:
        for step in steps:
            hint = was.step is step if was else None
            operation.runs_on[step] = build.model.binary("runs_on", (*operation.key, step.unit), hint)
        build.model.require("choose_one_unit", equal(total(operation.runs_on.values()), made))
    for step, runs in operation.runs_on.items():
        near = was.outcome if build.is_timing and was else None
        operation.outcomes[step] = build.recipe_model(operation, step).add_to(
            build.model, (*operation.key, step.unit), runs, near
        )


def return_to_unit(build: Builder, operation: Operation) -> None:
    """A stage with `same_unit_as` runs where the earlier stage did."""
    batch = operation.batch
    if (earlier := tied_stage(batch.group.route[operation.stage])) is None:
        return
    before = {step.unit: runs for step, runs in batch.operations[earlier].runs_on.items()}
    for step, runs in operation.runs_on.items():
        build.model.require("return_to_unit", equal(total((runs,)), before.get(step.unit, False)))


def _per_run(build: Builder, operation: Operation, time: Callable[[Step], float]) -> Value:
    """A time that depends on the unit. For a MILP it vanishes with the batch; CP-SAT does better with a constant."""
    times = {time(step) for step in operation.runs_on}
    if len(times) == 1 and (build.style == "cp" or operation.batch.made is True):
        return times.pop()
    return total(runs * time(step) for step, runs in operation.runs_on.items())


def _duration(build: Builder, operation: Operation) -> Expr:
    duration = total(outcome.duration for outcome in operation.outcomes.values())
    if build.style != "cp":
        return duration
    recipe_models = [build.recipe_model(operation, step) for step in operation.runs_on]
    shortest = min(recipe_model.shortest for recipe_model in recipe_models)
    duration = duration + (1 - operation.batch.made) * shortest
    if len(duration.terms) <= 1:
        return duration
    named = build.model.variable(
        "duration", operation.key, "time", shortest, max(recipe_model.longest for recipe_model in recipe_models)
    )
    build.model.require("duration", equal(named, duration))
    return named


def time_operation(build: Builder, operation: Operation, window: tuple[float, float], inbound: Value) -> None:
    """Transfer in and loading, processing with its pauses, waiting, and handing over follow each other."""
    model = build.model
    instance = build.instance
    was = operation.was
    pinned = operation.pinned
    if pinned:
        earliest = latest = pinned.enters
    else:
        earliest = max(window[0], instance.now)
        latest = max(window[1], instance.now)
    operation.enters = model.variable("enters", operation.key, "time", earliest, latest, was.enters if was else None)
    operation.start = operation.enters + inbound + _per_run(build, operation, lambda step: step.load)
    pauses = {step: pause_while_closed(build, operation, step) for step in operation.runs_on}
    paused = total(binary * (b - a) for each in pauses.values() for (a, b), binary in each.items())
    operation.end = operation.departs = operation.start + _duration(build, operation) + paused
    if pinned or any(_may_wait_in_unit(build, operation, step) for step in operation.runs_on):
        _wait_in_unit(build, operation)
    operation.leaves = operation.departs + _per_run(build, operation, discharge)
    for step, runs in operation.runs_on.items():
        recipe_model = build.recipe_model(operation, step)
        least = step.setup + step.load + recipe_model.shortest + discharge(step)
        leaves = operation.departs + discharge(step)
        varies = operation.departs is not operation.end or paused.terms or recipe_model.shortest < recipe_model.longest
        if build.style == "cp" and not varies and not isinstance(inbound, Expr):
            leaves = operation.enters + (inbound + least - step.setup)
        stay = operation.stays[step] = Span(operation.enters - step.setup, leaves, runs, least=least)
        ready = max(instance.ready[step.unit], not_before(build, operation, step)[1])
        if model.extent(stay.start)[0] < ready:
            model.require("wait_until_ready", stay.start >= ready, runs)
        work = Span(stay.start, operation.end, runs)
        then = (was.taken, was.end) if was and was.step is step else None
        stay_out_of_closed_periods(
            build, (*operation.key, step.unit), step.unit, work, then, pauses[step], operation.start
        )
        if recipe_model.longest <= 0:
            continue
        recipe = recipe_model.recipe if isinstance(recipe_model, OutcomeCurve) else None
        for resource, need in (step.uses if build.scope.orders_events else instance.reserved(step, recipe)).items():
            if pinned and resource in instance.profiled:  # its load is known, and lowers the limit
                continue
            span = Span(operation.start, operation.end, runs, need, recipe_model.shortest)
            then = (was.start, was.end) if was else None
            build.claims[resource].append(ResourceClaim(span, then, pauses[step], operation.anchored))


def not_before(build: Builder, operation: Operation, step: Step) -> tuple[float, float]:
    """The earliest starts of the changeover and of the set-up. When replanning, those that have begun go on."""
    begun = operation.batch.group.begun.get(operation.stage)
    now = build.instance.now
    if begun is None or begun.step is not step:
        return now, now
    return min(begun.changeover.start if begun.changeover else now, begun.taken, now), min(begun.taken, now)


def _may_wait_in_unit(build: Builder, operation: Operation, step: Step) -> bool:
    """Whether waiting there is allowed and could be of use."""
    if longest_wait(step) == 0:
        return False
    if operation is operation.batch.operations[-1]:
        return "earliness" in build.instance.watched
    return step.storage == "NIS" or discharge(step) > 0


def _wait_in_unit(build: Builder, operation: Operation) -> None:
    model = build.model
    pinned = operation.pinned
    now = build.instance.now
    least, most = model.extent(operation.end)
    limits = (least, max(min(most, build.instance.horizon), model.extent(operation.enters)[1], build.instance.horizon))
    if operation.batch.made is not True:
        limits = (least, max(most, limits[1]))
    if pinned:
        limits = (pinned.departs,) * 2 if pinned.departs < now else (now, limits[1])
    hint = operation.was.departs if operation.was else None
    operation.departs = model.variable("departs", operation.key, "time", *limits, hint)
    model.require("depart_after_end", operation.departs >= operation.end)
    for step, when in _cases(operation, lambda step: (_may_wait_in_unit(build, operation, step), longest_wait(step))):
        wait = longest_wait(step) if pinned or _may_wait_in_unit(build, operation, step) else 0.0
        if math.isfinite(wait):
            model.require("limit_wait_in_unit", operation.departs <= operation.end + wait, when)


def _cases(operation: Operation, trait: Callable[[Step], Hashable]) -> Iterator[tuple[Step, Truth]]:
    """The steps with their binaries; or one of them with no condition, if they agree in the trait that matters."""
    steps = list(operation.runs_on)
    if len(steps) == 1 or len({(trait(step), _further_fields(step)) for step in steps}) == 1:
        yield steps[0], True
    else:
        yield from operation.runs_on.items()


def _further_fields(step: Step) -> str:
    return repr([getattr(step, name) for name in _FURTHER_FIELDS])


def _storage_rule(build: Builder, step: Step) -> Hashable:
    return step.link, step.storage, longest_wait(step), discharge(step) > 0, *build.instance.tanks_after(step)


def move_on(build: Builder, operation: Operation) -> None:
    """The batch enters its next unit as the link and the storage policy allow.

    A batch that is not made has times too. A rule that delays a batch therefore needs the condition `batch.made`.
    """
    model, arrives = build.model, operation.following.enters
    _choose_storage(build, operation)
    for step, runs in operation.runs_on.items():
        model.require("wait_long_enough", arrives >= operation.end + step.min_wait, runs, step.min_wait > 0)
    for step, when in _cases(operation, lambda step: _storage_rule(build, step)):
        if step.link != "consecutive":
            fed_from = offered_at(step, operation.enters, operation.start, operation.end)
            model.require("linked_stages_run_together", equal(arrives, fed_from), when)
            continue
        model.require("arrive_after_departing", arrives >= operation.departs, when)
        if math.isfinite(longest_wait(step)):
            model.require("limit_wait", arrives <= operation.end + longest_wait(step), when)
        if discharge(step) > 0:
            for away in detours(build, operation, step):
                model.require("fill_storage_before_emptying_it", arrives >= operation.leaves, when, away)
    for conditions in direct_moves(build, operation):
        model.require("move_directly", arrives <= operation.departs, *conditions)


def detours(build: Builder, operation: Operation, step: Step) -> list[Truth]:
    """The binaries of which one is true if the batch goes through storage after this step."""
    if step.storage == "UIS":
        return [operation.stored if discharge(step) > 0 else True]
    return [operation.tanks[tank] for tank in build.instance.tanks_after(step)]


def direct_moves(build: Builder, operation: Operation) -> Iterator[tuple[Truth, ...]]:
    """The conditions under which the batch goes straight into its next unit."""
    for step, when in _cases(operation, lambda step: _storage_rule(build, step)):
        if step.link == "consecutive":
            yield when, *(negate(away) for away in detours(build, operation, step))


def _choose_storage(build: Builder, operation: Operation) -> None:
    was, pinned = operation.was, operation.pinned
    gone = pinned if pinned and pinned.departs < build.instance.now else None
    if any(step.storage == "UIS" and discharge(step) > 0 for step in operation.runs_on):
        if gone:
            operation.stored = gone.stored
        else:
            operation.stored = build.decide("goes_to_storage", operation.key, was.stored if was else None)
    feeders: dict[str, list[Truth]] = defaultdict(list)
    for step, runs in operation.runs_on.items():
        for tank in build.instance.tanks_after(step):
            feeders[tank].append(runs)
    for tank, runs_there in feeders.items():
        used: Truth
        if gone:
            used = gone.tank == tank
        else:
            used = build.decide("uses_tank", (*operation.key, tank), was.tank == tank if was else None)
        operation.tanks[tank] = used
        build.model.require("tank_needs_its_feeder", total(runs_there) >= used)
    if len(feeders) > 1:
        build.model.require("one_tank_at_most", total(operation.tanks.values()) <= 1)
