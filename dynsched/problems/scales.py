"""Problems and answers in other units of time, amount, money and impact."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cache
from typing import Any, NamedTuple, TypeVar

from dynsched.problems import (
    campaign_results,
    campaigns,
    network,
    planning,
    planning_products,
    planning_results,
    schedules,
    sequential,
)
from dynsched.problems.base import Limits, Table
from dynsched.problems.calendars import PeriodicCleaning, Unit
from dynsched.problems.changeovers import Changeover
from dynsched.problems.network_tasks import NetworkBatch, TaskWork
from dynsched.problems.orders import Order
from dynsched.problems.patterns import Pattern
from dynsched.problems.plants import Demand
from dynsched.problems.processes import Process
from dynsched.problems.resources import Consumption, Resource
from dynsched.problems.stages import Work

T = TypeVar("T")


class Dimension(NamedTuple):
    """The power of each base quantity."""

    time: int = 0
    amount: int = 0
    money: int = 0
    impact: int = 0
    weight: int = 0
    resource: int = 0  # the one that the number's key names


TIME, AMOUNT, MONEY, IMPACT = Dimension(time=1), Dimension(amount=1), Dimension(money=1), Dimension(impact=1)
PRICE, RATE, USE = Dimension(money=1, amount=-1), Dimension(amount=1, time=-1), Dimension(resource=1)
TARIFF = Dimension(money=1, time=-1, resource=-1)

OBJECTIVES = {
    "profit": MONEY,
    "profitability": Dimension(money=1, time=-1),
    "productivity": RATE,
    "makespan": TIME,
    "tardiness": Dimension(weight=1, time=1),
    "earliness": Dimension(weight=1, time=1),
    "impact": IMPACT,
    "relative-impact": Dimension(impact=1, amount=-1),
    "stock": Dimension(amount=1, time=1),
}


def _all(dimension: Dimension, *keys: str) -> dict[str, Dimension]:
    return dict.fromkeys(keys, dimension)


# The keys of each table that have a dimension. A table inherits those of its bases, and a range that of its key.
# A list gives the dimensions of each pair in a list. A number in place of such a list has the last of them.
DIMENSIONS: dict[type[Table], Mapping[str, Dimension | list[Dimension]]] = {
    Unit: _all(TIME, "ready", "closed"),
    PeriodicCleaning: {"time": TIME, "cost": MONEY},
    Changeover: {"time": TIME, "cost": MONEY, "impact": IMPACT, "uses": USE},
    Demand: {**_all(AMOUNT, "min", "max"), "penalty": PRICE},
    Resource: {"limit": [TIME, USE], "price": [TIME, TARIFF], "peak_price": Dimension(money=1, resource=-1)},
    Consumption: {"total": Dimension(time=1, resource=1), "peak": USE, "bill": MONEY},
    schedules.ChangeoverSpan: _all(TIME, "start", "end"),
    # Sequential plants
    sequential.SequentialPlant: {"horizon": TIME, "resources": USE},
    sequential.Product: {"price": PRICE, "amount": AMOUNT, "cost": MONEY, "impact": IMPACT},
    Order: {
        **_all(TIME, "release", "due", "deadline"),
        "amount": AMOUNT,
        "weight": Dimension(weight=1),
        "late_cost": Dimension(money=1, time=-1),
    },
    Work: {
        **_all(TIME, "time", "setup", "transfer", "load", "unload", "min_wait", "max_wait"),
        "time_per_amount": Dimension(time=1, amount=-1),
        "curve": [TIME, MONEY],
        "cost_per_amount": PRICE,
        "cost": MONEY,
        "impact": IMPACT,
        "uses": USE,
    },
    schedules.Batch: {"amount": AMOUNT},
    schedules.Task: _all(TIME, "start", "end", "leaves", "pauses"),
    schedules.CleaningSpan: _all(TIME, "start", "end"),
    schedules.TankStay: _all(TIME, "enters", "leaves"),
    schedules.Recipe: {"duration": TIME},
    # Networks
    network.NetworkPlant: {**_all(TIME, "horizon", "step"), "resources": USE},
    network.Material: {**_all(AMOUNT, "initial", "capacity"), "price": PRICE},
    network.Shipment: {"amount": AMOUNT, "deadline": TIME},
    network.Delivery: {"amount": AMOUNT, "at": TIME},
    TaskWork: {
        "size": AMOUNT,
        "time": TIME,
        "time_per_size": Dimension(time=1, amount=-1),
        "cost": MONEY,
        "cost_per_size": PRICE,
        "uses": USE,
        "uses_per_size": Dimension(resource=1, amount=-1),
    },
    NetworkBatch: {"size": AMOUNT, **_all(TIME, "start", "end", "leaves")},
    # Campaigns
    campaigns.CampaignPlant: _all(TIME, "horizon", "min_run"),
    campaigns.CampaignMaterial: {"rate": RATE, **_all(PRICE, "price", "cost"), **_all(TIME, "min_run", "release")},
    campaigns.CampaignTank: {"capacity": AMOUNT},
    campaign_results.Occupation: _all(TIME, "start", "end"),
    campaign_results.Campaign: {"amount": AMOUNT},
    campaign_results.RateProfile: {"times": TIME, "values": RATE},
    # Plans
    planning.PlanningPlant: _all(TIME, "period_length", "min_run"),
    planning_products.PlannedProduct: {**_all(PRICE, "price", "cost", "holding"), "initial": AMOUNT, "rate": RATE},
    planning_products.PeriodDemand: {**_all(AMOUNT, "min", "max"), "penalty": PRICE},
    planning_products.BatchKeys: {"size": AMOUNT, "time": TIME},
    planning_results.ProductRun: {**_all(TIME, "start", "end"), "amount": AMOUNT},
    planning_results.Sale: _all(AMOUNT, "amount", "stock", "shortfall"),
    planning_results.Breakdown: _all(MONEY, "revenue", "operating", "holding", "changeovers", "penalties"),
}

Change = Callable[[float, Dimension, str], float]  # from a number, its dimension and its key to the new number


def with_numbers(value: T, change: Change) -> T:
    """A copy of tables, or of lists and dictionaries of them, with every number that has a dimension changed."""

    def changed(value: Any, dimension: Any, key: str) -> Any:
        if isinstance(value, Pattern):  # its times are those of the calendar
            steps = [(moment, change(each, dimension[-1], key)) for moment, each in value.changes]
            return value.model_copy(update={value.key: steps})
        if isinstance(value, Process):
            return _with_outcomes(value, change)
        if isinstance(value, Table):
            own = _dimensions_of(type(value))
            inherited = dimension if isinstance(value, Limits) else None
            resource = key if isinstance(value, Resource | Consumption) else None
            new = {name: changed(old, own.get(name, inherited), resource or name) for name, old in value}
            return value.model_copy(update={name: new[name] for name, old in value if new[name] != old})
        if isinstance(value, dict):
            return {name: changed(each, dimension, name) for name, each in value.items()}
        if isinstance(value, tuple) and isinstance(dimension, list):
            return tuple(changed(each, own, key) for each, own in zip(value, dimension, strict=True))
        if isinstance(value, list | tuple):
            return type(value)(changed(each, dimension, key) for each in value)
        if dimension is None or value is None:
            return value
        return change(value, dimension[-1] if isinstance(dimension, list) else dimension, key)

    copy: T = changed(value, None, "")
    return copy


def _with_outcomes(process: Process, change: Change) -> Process:
    """What it yields and costs gains a factor. Its equations, and so its times, cannot be changed."""
    scaled = {}
    for key, dimension in (("amount", AMOUNT), ("cost", MONEY), ("impact", IMPACT)):
        if (source := getattr(process, key)) is not None and (factor := change(1.0, dimension, key)) != 1:
            scaled[key] = f"{factor!r} * ({source})"
    return process.model_copy(update=scaled) if scaled else process


@cache
def _dimensions_of(table: type[Table]) -> dict[str, Dimension | list[Dimension]]:
    return {key: dimension for base in table.__mro__ for key, dimension in DIMENSIONS.get(base, {}).items()}


@dataclass(frozen=True)
class Scale:
    """The power of ten by which each base quantity is multiplied. Decimals then stay decimals, and grids grids."""

    time: int = 0
    amount: int = 0
    money: int = 0
    impact: int = 0
    weight: int = 0
    resources: Mapping[str, int] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return any((self.time, self.amount, self.money, self.impact, self.weight, *self.resources.values()))

    def __neg__(self) -> "Scale":
        """The way back."""
        resources = {name: -power for name, power in self.resources.items()}
        return Scale(-self.time, -self.amount, -self.money, -self.impact, -self.weight, resources)

    def number(self, value: float, dimension: Dimension, key: str = "") -> float:
        powers = (self.time, self.amount, self.money, self.impact, self.weight, self.resources.get(key, 0))
        power = sum(each * times for each, times in zip(powers, dimension, strict=True))
        if not power or not math.isfinite(value):
            return value
        # Moving the decimal point turns 0.007 into 7, where multiplying gives 7.000000000000001.
        return float(Decimal(repr(float(value))).scaleb(power))

    def tables(self, value: T) -> T:
        return with_numbers(value, self.number) if self else value
