"""The rules of a unit that has to be cleaned after so many batches."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from dynsched.problems.calendars import PeriodicCleaning
from dynsched.verification.sequential.units import Calendar, Holding
from dynsched.verification.sequential.visits import Visit
from dynsched.verification.tolerances import same, show, span


def check_periodic_cleanings(
    holdings: Sequence[Holding], rule: PeriodicCleaning | None, calendar: Calendar, tick: float
) -> Iterator[str]:
    """A batch counts once, however many of its tasks follow each other on the unit."""
    count = 0
    for earlier, visit in pairwise([None, *(holding.visit for holding in holdings)]):
        assert visit is not None
        if (record := visit.task.periodic_cleaning) is not None:
            name = f"The periodic cleaning before {visit} runs {span(record.start, record.end)}"
            yield from (f"{name}, but {fault}." for fault in _misplaced(earlier, visit, rule, calendar, tick))
            count = 1
        elif earlier is None or earlier.batch is not visit.batch:
            count += 1
            if rule is not None and count == rule.every + 1:
                yield f"{visit} is batch {count} since its unit was cleaned, but clean.every is {rule.every}."


def _misplaced(
    earlier: Visit | None, visit: Visit, rule: PeriodicCleaning | None, calendar: Calendar, tick: float
) -> Iterator[str]:
    record, unit = visit.task.periodic_cleaning, visit.task.unit
    assert record is not None
    if rule is None:
        yield f"{unit} has no key clean"
        return
    if not same(record.end - record.start, rule.time, tick):
        yield f"it takes {show(rule.time)}"
    free = calendar.ready if earlier is None else earlier.task.leaves
    if record.start < free - tick:
        yield f"{unit} is not free until {show(free)}"
    if record.end > visit.taken + tick:
        yield f"{visit.batch.id} takes the unit at {show(visit.taken)}"
    for closed in calendar.closures(record.start, record.end) if rule.time > 0 else ():
        yield f"{unit} is closed {span(*closed)}"
