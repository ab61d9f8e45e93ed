"""The margins at a recipe's limits, as a table and in words."""

import math
from collections.abc import Hashable, Iterable
from typing import Any

from dynsched.problems.display import number
from dynsched.reporting.tables import with_unit
from dynsched.verification.margins import Limit, Margin, tightest

COLUMNS = (
    *("condition", "kind", "phase", "quantity", "value", "limit", "margin", "unit_of_measure"),
    *("elapsed", "time", "active", "holds"),
)


def limit_row(margin: Margin, start: float = 0.0) -> list[Any]:
    """The cells under `COLUMNS`, for a batch that starts at `start`."""
    limit = margin.limit
    figures = _known(margin.value, margin.level, margin.room)
    times = _known(margin.time, start + margin.time)
    return [
        limit.text,
        limit.kind,
        limit.phase,
        limit.name,
        *figures,
        limit.unit,
        *times,
        margin.is_active,
        margin.holds,
    ]


def _known(*values: float) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values]


def family(limit: Limit) -> Hashable:
    """What the limits on the entries of a range have in common."""
    stem = limit.name.partition("[")[0]
    written = limit.level if limit.kind == "bound" else limit.condition.text
    return limit.kind, limit.phase, stem, limit.sense, written


def in_brief(margins: Iterable[Margin]) -> list[Margin]:
    """Of a limit on a whole range, only the entry that comes closest."""
    return tightest(margins, family)


def standing(margin: Margin) -> str:
    """Empty if there is room."""
    if math.isnan(margin.room):
        return "no value"
    if margin.is_active:
        return "active"
    return "" if margin.holds else "broken"


def shown_room(margin: Margin) -> str:
    """What the verifier cannot tell from none is 0."""
    if math.isnan(margin.room):
        return ""
    return with_unit(number(0.0 if margin.is_active else float(f"{margin.room:.4g}")), margin.limit.unit)


def when_it_holds(limit: Limit) -> str:
    if limit.kind == "final":
        return f"at the end of {limit.phase}" if limit.phase else "at the end"
    return f"in {limit.phase}" if limit.phase else ""


def verdict_on(margin: Margin) -> str:
    """Such as `margin 2.5 K`, or `active`."""
    if math.isnan(margin.room) or margin.is_active:
        return standing(margin)
    return ", ".join(filter(None, (f"margin {shown_room(margin)}", standing(margin))))
