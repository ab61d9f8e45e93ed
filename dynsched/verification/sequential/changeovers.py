"""The rules of changeovers, for each unit by itself or for the plant as a whole."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from dynsched.problems.changeovers import FREE, IDLE, ChangeoverTable, Cleaning
from dynsched.problems.schedules import ChangeoverSpan
from dynsched.verification.changeovers import CleaningError
from dynsched.verification.resources import ResourceUse
from dynsched.verification.sequential.units import Calendar, Holding
from dynsched.verification.sequential.visits import RoutedBatch, Visit, ranks
from dynsched.verification.tolerances import same, show, span


class Gap(NamedTuple):
    """The room on a unit between two neighbours. The first gap has no `earlier` task and the last no `later` one."""

    unit: str
    earlier: Visit | None
    later: Visit | None

    @property
    def record(self) -> ChangeoverSpan | None:
        if self.later is not None:
            return self.later.task.changeover
        return self.earlier.task.final_changeover if self.earlier else None

    def __str__(self) -> str:
        if self.later is not None:
            return f"on {self.unit} before {self.later.batch.id}"
        return f"on {self.unit} after its last batch"


class Succession(NamedTuple):
    """One product after another, paid for once, and the gaps in which its changeover takes place."""

    before: str
    after: str
    gaps: list[Gap]


@dataclass
class Changeovers:
    """What a schedule's changeovers add up to."""

    violations: list[str] = field(default_factory=list)
    claims: list[ResourceUse] = field(default_factory=list)
    cost: float = 0.0
    impact: float = 0.0
    last_instant: float = 0.0


def sorted_by_entry(routed: Sequence[RoutedBatch], tick: float) -> list[RoutedBatch]:
    places = ranks([visits[0].enters for visits in routed], tick)
    return [routed[index] for index in sorted(range(len(routed)), key=places.__getitem__)]


def check_changeovers(
    routed: Sequence[RoutedBatch],
    units: Mapping[str, Sequence[Holding]],
    table: ChangeoverTable,
    calendars: Mapping[str, Calendar],
    tick: float,
) -> Changeovers:
    """Every succession is allowed, and is cleaned by a method that lists it. `routed` is in the plant's sequence."""
    found = Changeovers()
    gaps = [
        Gap(unit, earlier, later)
        for unit, holdings in units.items()
        for earlier, later in pairwise([None, *(holding.visit for holding in holdings), None])
    ]
    found.violations += _check_stray_records(gaps, table.plant_wide)
    if table.plant_wide:
        found.violations += _check_one_sequence(routed, gaps)
    if table.plant_wide:
        successions = _plant_successions(routed, gaps)
    else:
        successions = _unit_successions(gaps)
    for succession in successions:
        if succession.gaps:
            _check_succession(succession, table, calendars, found, tick)
    return found


def _unit_successions(gaps: Sequence[Gap]) -> Iterator[Succession]:
    for gap in gaps:
        before = gap.earlier.batch.product if gap.earlier else IDLE
        yield Succession(before, gap.later.batch.product if gap.later else IDLE, [gap])


def _plant_successions(routed: Sequence[RoutedBatch], gaps: Sequence[Gap]) -> Iterator[Succession]:
    before_batch: dict[int | None, list[Gap]] = defaultdict(list)
    for gap in gaps:
        if not _within_a_batch(gap):
            before_batch[id(gap.later.batch) if gap.later else None].append(gap)
    before = IDLE
    for visits in routed:
        batch = visits[0].batch
        yield Succession(before, batch.product, before_batch[id(batch)])
        before = batch.product
    yield Succession(before, IDLE, before_batch[None])


def _within_a_batch(gap: Gap) -> bool:
    return gap.earlier is not None and gap.later is not None and gap.earlier.batch is gap.later.batch


def _check_one_sequence(routed: Sequence[RoutedBatch], gaps: Sequence[Gap]) -> Iterator[str]:
    place = {id(visits[0].batch): number for number, visits in enumerate(routed)}
    for unit, earlier, later in gaps:
        if earlier and later and place[id(earlier.batch)] > place[id(later.batch)]:
            yield (
                f"{earlier.batch.id} overtakes {later.batch.id} on {unit}, "
                'but with scope = "plant" the batches keep one sequence.'
            )


def _check_stray_records(gaps: Sequence[Gap], plant_wide: bool) -> Iterator[str]:
    for gap in gaps:
        if gap.earlier and gap.later and gap.earlier.task.final_changeover is not None:
            yield f"{gap.earlier} has a final changeover, but {gap.later.batch.id} follows it."
        if plant_wide and gap.record is not None and _within_a_batch(gap):
            yield f"{gap.later} has a changeover, but the batch has been on {gap.unit} before."


def _check_succession(
    succession: Succession, table: ChangeoverTable, calendars: Mapping[str, Calendar], found: Changeovers, tick: float
) -> None:
    before, after, gaps = succession
    cleanings = table.cleanings(gaps[0].unit, before, after)
    if len(cleanings) == 1 and cleanings[0] is FREE and all(gap.record is None for gap in gaps):
        return
    try:
        cleaning = _method_used(succession, cleanings)
    except CleaningError as error:
        found.violations.append(str(error))
        return
    found.cost += cleaning.cost
    found.impact += cleaning.impact
    for gap in gaps:
        calendar = calendars[gap.unit]
        name = f"changeover from {before} to {after} {gap}"
        free = gap.earlier.task.leaves if gap.earlier else calendar.ready
        if gap.later and gap.later.task.periodic_cleaning:
            free = max(free, gap.later.task.periodic_cleaning.end)
        since, until = (gap.record.start, gap.record.end) if gap.record else (free, free + cleaning.time)
        faults = _misplaced(since, until, cleaning.time, free, gap, calendar, tick)
        found.violations += (f"The {name} runs {span(since, until)}, but {fault}." for fault in faults)
        if cleaning.time > 0:
            found.last_instant = max(found.last_instant, until)
            if cleaning.uses:
                found.claims.append(ResourceUse(since, until, cleaning.uses, f"the {name}", gap.unit))


def _method_used(succession: Succession, cleanings: Sequence[Cleaning]) -> Cleaning:
    """The cleaning that the schedule names."""
    before, after, gaps = succession
    name = f"The changeover from {before} to {after} {gaps[0]}"
    if not cleanings:
        raise CleaningError(f"{name} is forbidden.")
    implied = cleanings[0].method if len(cleanings) == 1 else None
    recorded = (gap.record.method if gap.record else None for gap in gaps)
    named, *others = dict.fromkeys(implied if method is None else method for method in recorded)
    if others:
        text = f"{name} has method {named}, but {others[0]} on another unit. The whole plant uses one method."
        raise CleaningError(text)
    for cleaning in cleanings:
        if cleaning.method == named:
            return cleaning
    choice = " or ".join(cleaning.method for cleaning in cleanings if cleaning.method is not None) or "none"
    used = "names no method" if named is None else f'has method "{named}"'
    raise CleaningError(f"{name} {used}, but the method for this pair is {choice}.")


def _misplaced(
    since: float, until: float, time: float, free: float, gap: Gap, calendar: Calendar, tick: float
) -> Iterator[str]:
    if not same(until - since, time, tick):
        yield f"it takes {show(time)}"
    if since < free - tick:
        yield f"{gap.unit} is not free until {show(free)}"
    if gap.later is not None and until > gap.later.taken + tick:
        yield f"{gap.later.batch.id} takes the unit at {show(gap.later.taken)}"
    if time > 0:
        for closed in calendar.closures(since, until):
            yield f"{gap.unit} is closed {span(*closed)}"
