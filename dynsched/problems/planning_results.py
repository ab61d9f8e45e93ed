"""What a planning method decides. Periods count from 1, and times from the start of the first."""

from dynsched.problems.base import Count, Number, Table, Whole
from dynsched.problems.schedules import ChangeoverSpan


class ProductRun(Table):
    """One product on one unit in one period. A run of no length only sets the unit up."""

    period: Count
    unit: str
    product: str
    start: Number
    end: Number
    amount: Number
    batches: Whole | None = None  # on a batch reactor
    changeover: ChangeoverSpan | None = None  # before this run
    final_changeover: ChangeoverSpan | None = None  # to idle, after the unit's last run


class Sale(Table):
    """One product's account at the end of a period."""

    period: Count
    product: str
    amount: Number
    stock: Number  # after the sale
    shortfall: Number = 0.0


class WorkGroup(Table):
    """These units work together in this period."""

    period: Count
    units: list[str]


class Breakdown(Table):
    """The profit is the revenue less the four costs."""

    revenue: Number
    operating: Number
    holding: Number
    changeovers: Number
    penalties: Number

    @property
    def profit(self) -> float:
        return self.revenue - self.operating - self.holding - self.changeovers - self.penalties
