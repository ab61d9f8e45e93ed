"""The rules that one batch obeys along its route: durations, links, waits and storage."""

from collections.abc import Iterator
from itertools import pairwise

from dynsched.problems.errors import suggest
from dynsched.problems.sequential import SequentialPlant
from dynsched.verification.sequential.visits import RoutedBatch, Visit
from dynsched.verification.tolerances import TOLERANCES, same, show, span


def check_durations(visits: RoutedBatch, amount: float, tick: float) -> Iterator[str]:
    """Processing takes the stage's time, and is over before the batch starts to leave."""
    for visit in visits:
        step = visit.step.for_amount(amount)
        task = visit.task
        time = visit.processing
        slack = tick + TOLERANCES.final * visit.step.time_per_amount * abs(amount)
        if time < step.shortest - slack:
            yield f"{visit} is processed for {show(time)}, but needs at least {show(step.shortest)}."
        elif time > step.longest + slack:
            yield f"{visit} is processed for {show(time)}, but may take at most {show(step.longest)}."
        if visit.departs < task.end - tick:
            earliest = task.end + step.unload + step.transfer
            yield f"{visit} leaves at {show(task.leaves)}, but cannot be out of the unit before {show(earliest)}."


def check_waits(visits: RoutedBatch, tick: float) -> Iterator[str]:
    """A batch waits only where it may, and no longer than it may."""
    for visit, following in zip(visits, [*visits[1:], None], strict=True):
        step, end = visit.step, visit.task.end
        in_unit = visit.departs - end
        if in_unit > tick and step.link != "consecutive":
            yield f"{visit} waits for {show(in_unit)}, but a stage with a {step.link} link does not wait."
        elif in_unit > tick and step.storage == "ZW":
            yield f"{visit} waits for {show(in_unit)} in its unit, but storage is ZW."
        wait = in_unit if following is None else following.enters - end
        if step.max_wait is not None and wait > step.max_wait + tick:
            yield f"{visit} waits for {show(wait)} after its end, but max_wait is {show(step.max_wait)}."
        if step.min_wait and wait < step.min_wait - tick:
            yield f"{visit} waits for {show(wait)} after its end, but min_wait is {show(step.min_wait)}."


def check_same_units(visits: RoutedBatch) -> Iterator[str]:
    """A batch returns to the unit that it had, where its route says so."""
    for visit in visits:
        if (stage := visit.step.same_unit_as) and (unit := visits[stage - 1].task.unit) != visit.task.unit:
            yield f"{visit} must use the same unit as stage {stage}, which is {unit}."


def check_links(visits: RoutedBatch, tick: float) -> Iterator[str]:
    """A batch enters its next unit when the link and the storage policy say."""
    for visit, following in pairwise(visits):
        if fault := _broken_link(visit, following.enters, tick):
            yield f"{following} enters at {show(following.enters)}, but {fault}."


def _broken_link(visit: Visit, enters: float, tick: float) -> str | None:
    step, task = visit.step, visit.task
    if step.link != "consecutive":
        wanted = visit.enters if step.link == "parallel" else task.start
        if same(enters, wanted, tick):
            return None
        return f"the {step.link} link from {task.unit} asks for {show(wanted)}"
    if task.tank is None and same(enters, visit.departs, tick):
        return None
    if task.tank is None and step.storage != "UIS":
        return f"storage is {step.storage} and the batch departs from {task.unit} at {show(visit.departs)}"
    if enters >= task.leaves - tick:
        return None
    return f"the batch has not left {task.unit} until {show(task.leaves)}"


def check_tank_stays(visits: RoutedBatch, plant: SequentialPlant, tick: float) -> Iterator[str]:
    """A tank takes a batch from a unit that feeds it, between two stages under NIS."""
    for visit, following in zip(visits, [*visits[1:], None], strict=True):
        stay, step = visit.task.tank, visit.step
        if stay is None:
            continue
        if stay.name not in plant.tanks:
            yield f'{visit} goes into "{stay.name}", which is no tank. {suggest(stay.name, plant.tanks)}'
        elif (feeders := plant.tanks[stay.name].fed_by) is not None and step.unit not in feeders:
            yield f"{visit} goes into {stay.name}, which {step.unit} does not feed."
        if following is None or step.storage != "NIS" or step.link != "consecutive":
            yield f"{visit} goes into {stay.name}, but a tank lies only between consecutive stages under NIS."
        elif not (same(stay.enters, visit.departs, tick) and same(stay.leaves, following.task.start, tick)):
            yield (
                f"{visit} lists {stay.name} {span(stay.enters, stay.leaves)}, "
                f"but needs it {span(visit.departs, following.task.start)}."
            )
