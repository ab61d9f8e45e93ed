"""The plan of a planning plant."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from dynsched.problems.calendars import Unit
from dynsched.problems.display import counted, number
from dynsched.problems.planning import PlanningPlant
from dynsched.problems.planning_results import ProductRun, Sale
from dynsched.problems.results import ResultData
from dynsched.reporting.content import Accounts, Asked, Bar, Chart, Level, changeover_bar, without_noise
from dynsched.reporting.tables import Rows, first_few, parts_of, tabulate
from dynsched.verification.planning import PlanChecker

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PERIODS_WITH_GROUPS = 13
_ALWAYS = ("period", "unit", "product", "start", "end", "amount")


def _group_names(result: ResultData) -> dict[tuple[int, str], str]:
    """By period and unit."""
    return {(group.period, unit): "+".join(group.units) for group in result.groups for unit in group.units}


def full_table(result: ResultData, plant: PlanningPlant) -> Rows:
    """Batches, groups and changeovers get columns where the plan has them."""
    groups = _group_names(result)
    return tabulate(_ALWAYS, [dict(_cells(run, groups.get((run.period, run.unit)))) for run in result.runs])


def _cells(run: ProductRun, group: str | None) -> Iterator[tuple[str, Any]]:
    yield from ((column, getattr(run, column)) for column in _ALWAYS)
    yield from ((column, value) for column, value in (("batches", run.batches), ("group", group)) if value is not None)
    yield from parts_of(run)


def table_sales(result: ResultData, plant: PlanningPlant) -> Rows:
    return tabulate(tuple(Sale.model_fields), [dict(sale) for sale in result.sales])


def table_breakdown(result: ResultData, plant: PlanningPlant) -> Rows:
    return ["item", "amount"], [list(item) for item in result.breakdown or ()]


def short_table(result: ResultData, plant: PlanningPlant) -> Rows:
    """A row for each unit and period, with its sequence of runs."""
    groups, sequences = _group_names(result), defaultdict(list)
    for run in result.runs:
        if run.batches is None:
            size = number(run.amount)
        else:
            size = counted(run.batches, "batch", "batches")
        sequences[run.period, run.unit].append(f"{run.product} ({size})")
    if not groups:
        rows = [[str(period), unit, " > ".join(runs)] for (period, unit), runs in sequences.items()]
        return ["period", "unit", "runs"], rows
    rows = [
        [str(period), unit, groups.get((period, unit), ""), " > ".join(runs)]
        for (period, unit), runs in sequences.items()
    ]
    return ["period", "unit", "group", "runs"], rows


def facts(result: ResultData, plant: PlanningPlant) -> Iterator[tuple[str, str]]:
    yield "runs", f"{len(result.runs)}, in {counted(plant.periods, 'period')}"
    if result.breakdown is not None:
        yield "revenue", number(result.breakdown.revenue)
        costs = [f"{item} {number(cost)}" for item, cost in result.breakdown if cost and item != "revenue"]
        yield "costs", ", ".join(costs) or "none"
    short = [f"{number(s.shortfall)} of {s.product} in period {s.period}" for s in result.sales if s.shortfall > 1e-6]
    if short:
        yield "short by", first_few(short)


def chart(result: ResultData, plant: PlanningPlant) -> Chart:
    """Over each reactor stands its group, and on each run its number of batches."""
    calendars = plant.calendars()
    groups = _group_names(result)
    length = plant.period_length
    known = (run for run in result.runs if run.product in plant.products and run.unit in calendars)
    work = [bar for run in known for bar in _bars_of(run, calendars[run.unit], groups.get((run.period, run.unit)))]
    shown = groups if plant.periods <= MOST_PERIODS_WITH_GROUPS else {}
    captions = [(unit, (period - 0.98) * length, name) for (period, unit), name in shown.items()]
    return Chart(list(calendars), list(plant.products), work, plant.horizon, calendars, length, captions)


def _bars_of(run: ProductRun, calendar: Unit, group: str | None) -> Iterator[Bar]:
    labels = (run.product,) if run.batches is None else (f"{run.product}\n{run.batches}", str(run.batches))
    batches = "" if run.batches is None else f" in {counted(run.batches, 'batch', 'batches')}"
    detail = f"amount {number(run.amount)}{batches}"
    if group:
        detail += f", group {group}"
    own = f"{run.product} in period {run.period}", detail
    for since, until in _open_parts(run.start, run.end, calendar):
        yield Bar("processing", run.unit, since, until, run.product, labels, *own)
    for cleaning in filter(None, (run.changeover, run.final_changeover)):
        for since, until in _open_parts(cleaning.start, cleaning.end, calendar):
            yield changeover_bar(run.unit, since, until, cleaning.method)


def _open_parts(since: float, until: float, calendar: Unit) -> list[tuple[float, float]]:
    edges = [
        edge for a, b in calendar.closed_periods() if a < until and b > since for edge in (max(a, since), min(b, until))
    ]
    return list(pairwise([since, *edges, until]))[::2]


def levels(result: ResultData, plant: PlanningPlant) -> list[Level]:
    """What a period makes is drawn as arriving evenly. Its sales leave at its end."""
    points = {name: [(0.0, product.initial)] for name, product in plant.products.items()}
    for sale in sorted((sale for sale in result.sales if sale.product in points), key=lambda sale: sale.period):
        time = sale.period * plant.period_length
        points[sale.product] += [(time, sale.stock + sale.amount), (time, sale.stock)]
    throughput = max((level for each in points.values() for _, level in each), default=0.0)
    return [Level(name, "stock", without_noise(each, throughput), math.inf) for name, each in points.items()]


def plot_stock(result: ResultData) -> "Figure":
    from dynsched.reporting.sales_plot import plot_sales

    assert isinstance(result.problem, PlanningPlant)
    return plot_sales(result, result.problem)


def accounts(result: ResultData, plant: PlanningPlant) -> Accounts:
    """Demand is summed over the periods. A shortfall that is carried forward counts if it lasts to the end."""
    sales: dict[str, list[Sale]] = defaultdict(list)
    for sale in result.sales:
        sales[sale.product].append(sale)
    demand = []
    for name, product in plant.products.items():
        asked = product.demand
        least, most = (sum(map(limit, range(plant.periods))) for limit in (asked.low, asked.high))
        short = sum(s.shortfall for s in sales[name] if s.period == plant.periods or not asked.carry_forward)
        demand.append(Asked(name, least, most, sum(sale.amount for sale in sales[name]), short))
    costs = dict(PlanChecker(plant).follow(result.runs, result.sales, result.groups)[0])
    return Accounts.of(costs.pop("revenue"), costs, demand)
