"""Which of a pair's cleaning methods a schedule has used."""

from collections.abc import Sequence

from dynsched.problems.changeovers import Cleaning
from dynsched.problems.schedules import ChangeoverSpan


def way_taken(ways: Sequence[Cleaning], record: ChangeoverSpan | None) -> Cleaning | str:
    """The way, or else what is wrong. A method need not be named where there is only one."""
    method = record.method if record else None
    if way := next((way for way in ways if way.method == method or (method is None and len(ways) == 1)), None):
        return way
    choice = " or ".join(way.method or "none" for way in ways)
    return f"has the method {method or 'none'}, not {choice}" if ways else "is forbidden"
