"""A result's resources in words and in tables: total, peak and bill, and the load over time."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from dynsched.problems.dates import seconds_in
from dynsched.problems.display import number
from dynsched.problems.plants import Plant
from dynsched.problems.resources import Consumption, Utility
from dynsched.reporting.tables import Rows, with_unit

if TYPE_CHECKING:
    from dynsched.reporting.load_profiles import StackedLoad

EXPORTED_WITHIN = 1e-4  # of the peak, which is the verifier's tolerance on a limit


def unit_of_total(load_unit: str | None, time_unit: str) -> str | None:
    """kWh from kW, and t from t/h."""
    if not load_unit:
        return None
    amount, _, per = load_unit.rpartition("/")
    if amount and seconds_in(per) is not None and seconds_in(per) == seconds_in(time_unit):
        return amount.strip()
    if load_unit in ("W", "kW", "MW", "GW") and seconds_in(time_unit) == 3600:
        return f"{load_unit}h"
    return f"{load_unit} x {time_unit}"


def in_words(figures: Consumption, utility: Utility, time_unit: str) -> str:
    total = with_unit(number(figures.total), unit_of_total(utility.unit, time_unit))
    bill = f", bill {number(figures.bill)}" if utility.has_price or utility.peak_price else ""
    return f"total {total}, peak {with_unit(number(figures.peak), utility.unit)}{bill}"


def caption(profile: "StackedLoad", time_unit: str) -> str:
    """The figures, and what a chart does not draw: a price that never changes, and a limit that is far off."""
    utility = profile.utility
    parts = [in_words(profile.consumption, utility, time_unit)] if profile.consumption else []
    if utility.has_price and not utility.price.changes:
        parts.append(f"price {number(utility.price.values[0])}")
    if utility.is_limited and (lowest := float(profile.limits.min())) > profile.extent()[1]:
        parts.append(f"limit {with_unit(number(lowest), utility.unit)}{' or more' if utility.limit.changes else ''}")
    return ", ".join(parts)


def resource_facts(plant: Plant, consumption: Mapping[str, Consumption]) -> Iterator[tuple[str, str]]:
    for name, utility in plant.utilities().items():
        if name in consumption:
            yield "resource", f"{name}: {in_words(consumption[name], utility, plant.time_unit)}"


def bills(consumption: Mapping[str, Consumption]) -> dict[str, float]:
    """As items of the costs."""
    return {f"bill for {name}": figures.bill for name, figures in consumption.items()}


def consumption_table(profiles: Sequence["StackedLoad"]) -> Rows:
    rows = [
        [
            each.resource,
            figures.total,
            figures.peak,
            figures.bill,
            each.utility.peak_price * figures.peak,
            each.utility.unit,
        ]
        for each in profiles
        if (figures := each.consumption)
    ]
    return ["resource", "total", "peak", "bill", "peak_charge", "unit_of_measure"], rows


def load_table(profiles: Sequence["StackedLoad"]) -> Rows:
    """A row for each corner of a load. Where it jumps, or its limit or price does, the time has two."""
    units = list(dict.fromkeys(unit for profile in profiles for unit in profile.by_unit))
    rows = []
    for profile in (each.thinned(EXPORTED_WITHIN, with_prices=True) for each in profiles):
        nothing = 0.0 * profile.times
        lines = profile.times, profile.summed, profile.limits, profile.prices
        columns = (line.tolist() for line in (*lines, *(profile.by_unit.get(unit, nothing) for unit in units)))
        for time, load, limit, *others in zip(*columns, strict=True):
            rows.append([time, profile.resource, load, limit if math.isfinite(limit) else None, *others])
    return ["time", "resource", "load", "limit", "price", *(f"load_{unit}" for unit in units)], rows
