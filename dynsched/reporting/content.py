"""What any kind of result has to show. The plots and the report draw these, and know no kind."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from dynsched.problems.calendars import Unit
from dynsched.problems.flat import FlatProcess
from dynsched.problems.schedules import Recipe
from dynsched.reporting.colours import GREY, Colour, distinct_colours

INSTANT = 1e-8  # of a chart: a bar this short is rounding
NOISE = 1e-5  # of what passes through a stock: so little of it is rounding
ON_TIME = 1e-6


class Look(NamedTuple):
    height: float
    strength: float  # 1 is the full colour and 0 is white
    hatch: str | None = None


# In the order of drawing. Height and pattern tell the activities apart, so that colour is left for the products.
LOOKS = {
    "closed": Look(1.0, 0.15, "xxx"),
    "processing": Look(0.76, 1.0),
    "set-up": Look(0.4, 0.0),
    "transfer, load": Look(0.76, 0.3, "//////"),
    "waiting": Look(0.16, 0.6),
    "paused": Look(0.76, 0.0, "...."),
    "in a tank": Look(0.6, 0.4),
    "changeover": Look(0.4, 1.0),
    "periodic cleaning": Look(0.6, 0.45, "|||||"),
}


class Bar(NamedTuple):
    activity: str  # one of `LOOKS`
    row: str
    since: float
    until: float
    product: str | None = None
    labels: tuple[str, ...] = ()  # the first that fits is shown
    batch: str | None = None  # bars of one batch, campaign or run light up together
    detail: str = ""  # shown on hovering
    fill: float = 1.0  # of its height, from below: the share of the line's highest rate
    order: str = ""

    @property
    def edges(self) -> tuple[float, float]:
        """Its top and its bottom, in rows below the middle of its own."""
        height = LOOKS[self.activity].height
        return height * (0.5 - self.fill), height / 2


def changeover_bar(row: str, since: float, until: float, method: str | None) -> Bar:
    if not method:
        return Bar("changeover", row, since, until, labels=(), detail="")
    return Bar("changeover", row, since, until, labels=(method,), detail=f"method {method}")


class DueMark(NamedTuple):
    """An order's due date or deadline, on the row of the unit that completes it."""

    order: str
    row: str
    time: float
    complete: float

    @property
    def is_late(self) -> bool:
        return self.complete > self.time + ON_TIME


@dataclass(frozen=True)
class Chart:
    """A schedule on its units and tanks."""

    rows: Sequence[str]
    products: Sequence[str]
    work: Sequence[Bar]
    horizon: float | None
    calendars: Mapping[str, Unit]
    period_length: float | None = None
    captions: Sequence[tuple[str, float, str]] = ()  # above a row, from a time
    tanks: Collection[str] = ()  # among the rows
    dues: Sequence[DueMark] = ()

    @property
    def last(self) -> float:
        return max((bar.until for bar in self.work), default=self.horizon or 1.0) or 1.0

    @property
    def near_horizon(self) -> float | None:
        """A horizon far beyond the work would squeeze the work into a corner."""
        if self.horizon is not None and self.horizon <= 2 * self.last:
            return self.horizon
        return None

    @property
    def end(self) -> float:
        return max(self.last, self.near_horizon or 0.0)

    def bars(self) -> list[Bar]:
        """A pass through a tank in no time is kept, as a line: it may be what breaks a ring."""
        rows, end = set(self.rows), 1.01 * self.end
        bars = (bar for bar in (*self.work, *self._closures()) if bar.row in rows and bar.since < end)
        return [bar for bar in bars if bar.until - bar.since > INSTANT * end or bar.activity == "in a tank"]

    def _closures(self) -> Iterator[Bar]:
        for name, unit in self.calendars.items():
            yield from (Bar("closed", name, *period) for period in unit.unavailable())

    def colours(self) -> dict[str | None, Colour]:
        """Grey is kept for what belongs to no product."""
        return {None: GREY, **dict(zip(self.products, distinct_colours(len(self.products)), strict=True))}


class ProcessRun(NamedTuple):
    """One batch in one process."""

    process_name: str
    batch: str
    unit: str
    family: str  # batches that are too many to tell apart share its colour
    process: FlatProcess
    recipe: Recipe
    start: float


class Level(NamedTuple):
    """A stock or a load over time. It is linear between its points, and a repeated time is a jump."""

    name: str
    what: str  # "stock" or "load"
    points: Sequence[tuple[float, float]]
    limit: float
    dated: Sequence[tuple[float, float]] = ()  # deliveries, and with negative amounts, orders


def without_noise(points: Sequence[tuple[float, float]], throughput: float) -> list[tuple[float, float]]:
    """An empty stock would fill its chart with the solver's rounding."""
    return [(time, level if abs(level) > NOISE * throughput else 0.0) for time, level in points]


class Asked(NamedTuple):
    """The demand for a product. `short` may add up several periods."""

    product: str
    least: float
    most: float
    supplied: float
    short: float


class Promised(NamedTuple):
    order: str
    due: float | None
    deadline: float | None
    complete: float

    @property
    def late(self) -> float:
        return max(self.complete - min(math.inf if date is None else date for date in (self.due, self.deadline)), 0.0)


class Accounts(NamedTuple):
    """`money` adds up to the profit, so its costs are negative."""

    money: Mapping[str, float]
    demand: Sequence[Asked] = ()
    orders: Sequence[Promised] = ()

    @classmethod
    def of(
        cls, sales: float, costs: Mapping[str, float], demand: Sequence[Asked], orders: Sequence[Promised] = ()
    ) -> "Accounts":
        """Costs that did not arise are left out."""
        return cls({"sales": sales} | {item: -cost for item, cost in costs.items() if abs(cost) > 1e-9}, demand, orders)
