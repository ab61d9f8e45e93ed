"""A plan as a Gantt chart, and each product's stock and sales from period to period."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dynsched.problems.calendars import Unit
from dynsched.problems.planned_products import PeriodDemand
from dynsched.problems.plans import Sale
from dynsched.problems.results import ResultData
from dynsched.reporting.canvas import new_figure
from dynsched.reporting.gantt import LABEL_POINTS, Bar, draw_gantt
from dynsched.reporting.planning_tables import group_names, planning_plant

COLUMNS = 4
MOST_PANELS = 60
MOST_PERIODS_MARKED = 60
MOST_PERIODS_WITH_GROUPS = 13


def plot_gantt(result: ResultData) -> Figure:
    """Lines part the periods. Over each reactor stands its group, and on each run its number of batches."""
    plant = planning_plant(result)
    units, length = plant.unit_names(), plant.period_length
    calendars = plant.calendars()
    figure = draw_gantt(result, _bars(result, calendars), units, list(plant.products), plant.horizon, calendars)
    figure.set_size_inches(figure.get_figwidth(), figure.get_figheight() + 0.4 + 0.2 * len(units) * bool(result.groups))
    axes = figure.axes[0]
    shown = [period for period in range(plant.periods) if (period + 0.5) * length < axes.get_xlim()[1]]
    marked = shown[:: math.ceil(plant.periods / MOST_PERIODS_MARKED * 2)]
    axes.grid(visible=False)
    axes.set_ylim(top=-0.65)
    if plant.periods <= MOST_PERIODS_MARKED:
        for period in shown[1:]:
            axes.axvline(period * length, color="0.3", linewidth=0.6)
    top = axes.secondary_xaxis("top")
    top.set_xticks([(period + 0.5) * length for period in marked], [str(period + 1) for period in marked], size=8)
    top.set_xlabel("period", size=8)
    top.tick_params(length=0)
    for (period, unit), name in group_names(result).items() if plant.periods <= MOST_PERIODS_WITH_GROUPS else ():
        if unit in units and period - 1 in shown:
            place = (period - 0.98) * length, units.index(unit) - 0.46
            axes.text(*place, name, size=LABEL_POINTS - 1, color="0.25", va="center", parse_math=False)
    return figure


def _bars(result: ResultData, calendars: Mapping[str, Unit]) -> Iterator[Bar]:
    products = planning_plant(result).products
    for run in (run for run in result.runs if run.product in products and run.unit in calendars):
        calendar = calendars[run.unit]
        labels = (run.product,) if run.batches is None else (f"{run.product}\n{run.batches}", str(run.batches))
        for since, until in _open_parts(run.start, run.end, calendar):
            yield Bar("processing", run.unit, since, until, run.product, labels)
        for cleaning in filter(None, (run.changeover, run.final_changeover)):
            for since, until in _open_parts(cleaning.start, cleaning.end, calendar):
                yield Bar("changeover", run.unit, since, until, labels=(cleaning.method,) * bool(cleaning.method))


def _open_parts(since: float, until: float, calendar: Unit) -> list[tuple[float, float]]:
    edges = [min(max(edge, since), until) for closure in calendar.closed_periods() for edge in closure]
    return list(pairwise([since, *edges, until]))[::2]


def plot_stock(result: ResultData) -> Figure:
    """A panel for each product: its sales and shortfall against the demand's limits, and its closing stock."""
    plant = planning_plant(result)
    names = list(plant.products)[:MOST_PANELS]
    rows = math.ceil(len(names) / COLUMNS)
    columns = math.ceil(len(names) / rows)
    figure = new_figure(max(3.0 * columns, 6.5), 1.9 * rows + 0.9)
    for place, name in enumerate(names, 1):
        axes = figure.add_subplot(rows, columns, place)
        _draw_account(axes, [sale for sale in result.sales if sale.product == name])
        _draw_limits(axes, plant.products[name].demand, plant.periods)
        axes.set_title(name, fontsize=10, parse_math=False)
        axes.set_xlabel("period" if place > len(names) - columns else "", fontsize=9)
    keys = {label: key for axes in figure.axes for key, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    figure.legend(keys.values(), keys, loc="outside lower center", ncols=len(keys) or 1, frameon=False, fontsize=8)
    cut = f"the first {len(names)} of {len(plant.products)} products" * (len(names) < len(plant.products))
    figure.suptitle(": ".join(filter(None, (plant.name, cut))), parse_math=False)
    return figure


def _draw_account(axes: Axes, sales: Sequence[Sale]) -> None:
    periods, sold = [sale.period for sale in sales], [sale.amount for sale in sales]
    axes.bar(periods, sold, 0.7, color="C0", alpha=0.45, label="sold")
    if any(short := [sale.shortfall for sale in sales]):
        axes.bar(periods, short, 0.7, sold, facecolor="none", edgecolor="C3", hatch="////", lw=0, label="shortfall")
    axes.plot(periods, [sale.stock for sale in sales], "o-", color="C1", markersize=3, label="closing stock")
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
    axes.tick_params(labelsize=8)
    axes.grid(axis="y", alpha=0.25)


def _draw_limits(axes: Axes, demand: PeriodDemand, periods: int) -> None:
    top = axes.get_ylim()[1]
    for label, limit, style in (("least demand", demand.low, "solid"), ("most demand", demand.high, "dotted")):
        # A limit far above all sales would flatten the rest.
        if marks := [(limit(t), t + 0.55, t + 1.45) for t in range(periods) if 0 < limit(t) <= 4 * top]:
            axes.hlines(*zip(*marks, strict=True), color="0.2", linestyle=style, linewidth=1, label=label)
            top = max(top, 1.05 * max(marks)[0])
    axes.set_xlim(0.4, periods + 0.6)
    axes.set_ylim(-0.04 * top, 1.03 * top)
