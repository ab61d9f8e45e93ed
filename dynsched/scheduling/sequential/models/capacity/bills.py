"""The least that constant loads can cost: their work fills the cheapest hours that the units and the limit leave."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dynsched.problems.resources import Utility
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.loads import TimedLoad, constant_loads, summed
from dynsched.scheduling.sequential.core.schedule import pauses_of
from dynsched.scheduling.sequential.models.capacity.params import LoadParams
from dynsched.scheduling.sequential.models.capacity.workload import Workload
from dynsched.solvers.milp.model import Expr, LinearModel, Value, equal, total


class _Band(NamedTuple):
    """Hours whose price is at least this."""

    price: float
    hours: float
    supply: float  # the integral of the limit over them


def least_bill(
    model: LinearModel, instance: Instance, works: Mapping[str, Sequence[Workload]], params: LoadParams
) -> Value:
    """It also keeps the work within what a limit that changes supplies in all."""
    costs: list[Value] = []
    for name, utility in () if instance.unlimited_units else instance.utilities.items():
        is_priced = instance.pays_bills and (utility.has_price or utility.peak_price)
        if not (is_priced or utility.limit.changes):
            continue
        if name in instance.profiled:  # its peak is that of the processes' loads too
            utility = utility._replace(peak_price=0.0)
        drawing = {unit: [work for work in own if work.step.uses.get(name)] for unit, own in works.items()}
        started = [load for load in _started_loads(instance) if load.resource == name]
        peak = _least_peak(model, instance, name, drawing, summed(started).peak)
        costs.append(_fill_bands(model, name, drawing, list(_bands(instance, utility, params)), peak))
        costs += [peak * utility.peak_price, *(load.cost(utility.price) for load in started)]
        costs.append(-_earned_by_changeovers(instance, name))
    return total(costs) if instance.pays_bills else 0.0


def _started_loads(instance: Instance) -> Iterator[TimedLoad]:
    for task in instance.pinned_tasks():
        yield from constant_loads(task.step.uses, task.start, task.end, pauses_of(instance, task))


def _bands(instance: Instance, utility: Utility, params: LoadParams) -> Iterator[_Band]:
    pieces = sorted(utility.price.pieces(instance.now, max(instance.horizon, instance.now)), key=lambda each: each[2])
    prices = sorted({price for _, _, price in pieces})
    for own in np.array_split(prices, min(len(prices), params.most_price_bands)):
        periods = [(since, until) for since, until, price in pieces if own[0] <= price <= own[-1]]
        supply = sum(utility.limit.integral(*each) for each in periods) if utility.is_limited else np.inf
        yield _Band(float(own[0]), sum(until - since for since, until in periods), supply)


def _least_peak(
    model: LinearModel, instance: Instance, name: str, drawing: Mapping[str, Sequence[Workload]], reached: float
) -> Expr:
    """At least the need of any task that runs."""
    at_once = sum(max((work.step.uses[name] for work in own), default=0.0) for own in drawing.values())
    peak = model.variable("peak", (name,), "amount", reached, max(at_once, reached))
    for number, work in enumerate(work for own in drawing.values() for work in own):
        if instance.utilities[name].peak_price and instance.shortest(work.group, work.step) > 0:
            runs = model.binary("draws_at_all", (name, number))
            model.require("peak_of_one_claim", total((work.runs,)) <= runs * model.extent(work.runs)[1])
            model.require("peak_of_one_claim", peak >= runs * work.step.uses[name])
    return peak


def _fill_bands(
    model: LinearModel, name: str, drawing: Mapping[str, Sequence[Workload]], bands: Sequence[_Band], peak: Expr
) -> Expr:
    drawn: list[list[Expr]] = [[] for _ in bands]
    for unit, works in drawing.items():
        by_need: list[list[Expr]] = []
        for need in dict.fromkeys(work.step.uses[name] for work in works):
            keys = [(name, unit, len(by_need), number) for number in range(len(bands))]
            by_need.append(
                [model.variable("hours_in_band", k, "time", 0, b.hours) for k, b in zip(keys, bands, strict=True)]
            )
            duration = total(work.duration for work in works if work.step.uses[name] == need)
            model.require("pay_for_all_hours", equal(total(by_need[-1]), duration))
            for own, hours in zip(drawn, by_need[-1], strict=True):
                own.append(hours * need)
        for band, hours_of_needs in zip(bands, zip(*by_need, strict=True), strict=False):
            model.require("band_fits_the_unit", total(hours_of_needs) <= band.hours)
    for band, own in zip(bands, drawn, strict=True):
        model.require("band_fits_the_peak", total(own) <= peak * band.hours)
        if band.supply < np.inf:
            model.require("band_fits_the_limit", total(own) <= band.supply)
    return total(total(own) * band.price for band, own in zip(bands, drawn, strict=True))


def _earned_by_changeovers(instance: Instance, name: str) -> float:
    """At most: as if every unit were cleaned whenever the price is negative."""
    paid = -sum(min(price, 0.0) * (b - a) for a, b, price in instance.utilities[name].price.pieces(0, instance.horizon))
    return paid * len(instance.units) * sum(entry.uses.get(name, 0.0) for entry in instance.plant.changeovers)
