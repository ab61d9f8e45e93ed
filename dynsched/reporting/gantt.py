"""A schedule as a Gantt chart."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from dynsched.problems.results import ResultData
from dynsched.reporting import summary
from dynsched.reporting.canvas import mark_time, new_figure, plain_title
from dynsched.reporting.colours import GREY, Colour
from dynsched.reporting.content import LOOKS, Bar, Chart, DueMark, Look
from dynsched.reporting.views import view

LABEL_POINTS = 7
MOST_PRODUCTS_IN_LEGEND = 60
MOST_ROWS_SPACED = 60
MOST_PERIODS_MARKED = 60
_LATE = "#b3261e"
_DUE_LOOKS: dict[bool, dict[str, Any]] = {
    is_late: {"marker": "v", "markersize": 5, "color": edge, "markerfacecolor": face, "linestyle": "none"}
    for is_late, edge, face in ((False, "0.2", "white"), (True, _LATE, _LATE))
}


def plot_gantt(result: ResultData) -> Figure:
    chart: Chart = view(result, "chart")
    rows = {name: number for number, name in enumerate(chart.rows)}
    bars = chart.bars()
    colours = chart.colours()
    horizon = chart.near_horizon
    end = 1.01 * chart.end
    width = min(max(11.0, 0.12 * len({bar.batch for bar in bars})), 22.0)
    dues = [due for due in chart.dues if due.row in rows and due.time < end]
    legend = _due_legend(dues) | _legend(bars, colours, horizon is not None)
    per_line = max(int(width / (0.6 + 0.075 * max(map(len, legend), default=0))), 1)
    row_height = 0.62 if chart.captions or any(bar.fill < 1 for bar in bars) else 0.42
    height = 1.5 + row_height * min(max(len(rows), 2), MOST_ROWS_SPACED) + 0.2 * (len(legend) // per_line)
    if chart.period_length:
        height += 0.4
    figure = new_figure(width, height)
    axes = figure.add_subplot()
    _draw_bars(axes, bars, rows, colours)
    _label_bars(axes, bars, rows, colours, 72 * (width - 1.2) / end)
    _mark_dues(axes, dues, rows, bars)
    if horizon is not None:
        axes.axvline(horizon, color="black", linestyle="--", linewidth=1)
    _frame(axes, list(rows), end)
    mark_time(axes, result.problem, int(width))
    if chart.period_length:
        _mark_periods(axes, chart.period_length, chart.end)
    for row, time, text in (caption for caption in chart.captions if caption[0] in rows and caption[1] < end):
        axes.text(time, rows[row] - 0.46, text, size=LABEL_POINTS - 1, color="0.25", va="center", parse_math=False)
    plain_title(axes, ": ".join(filter(None, (result.problem.name, summary.headline(result)))), width)
    if legend:
        handles = list(legend.values())
        names = [name.strip() for name in legend]
        box = figure.legend(
            handles, ["-"] * len(names), loc="outside lower center", ncols=per_line, frameon=False, fontsize=8
        )
        for label, name in zip(box.get_texts(), names, strict=True):
            label.set(text=name, parse_math=False)  # set late: a legend drops labels that start with _
    return figure


def _mark_dues(axes: Axes, dues: Sequence[DueMark], rows: dict[str, int], bars: Sequence[Bar]) -> None:
    """One that was due before the start is marked there. The work of a late order is underlined."""
    for is_late, look in _DUE_LOOKS.items():
        if own := [due for due in dues if due.is_late == is_late]:
            times, heights = [max(due.time, 0.0) for due in own], [rows[due.row] - 0.46 for due in own]
            axes.plot(times, heights, **look, clip_on=False, zorder=4, gid="late" if is_late else "due")
    orders = {due.order for due in dues if due.is_late}
    if late := [(rows[bar.row] + 0.43, bar.since, bar.until) for bar in bars if bar.labels and bar.order in orders]:
        axes.hlines(*np.transpose(late), color=_LATE, linewidth=1.5)


def _due_legend(dues: Sequence[DueMark]) -> dict[str, Artist]:
    entries: dict[str, Artist] = {}
    if not all(due.is_late for due in dues):
        entries["due"] = Line2D([], [], **_DUE_LOOKS[False])
    if any(due.is_late for due in dues):
        entries["due, and late"] = Line2D([], [], **_DUE_LOOKS[True])
        entries["work of a late order"] = Line2D([], [], color=_LATE, linewidth=1.5)
    return entries


def _mark_periods(axes: Axes, length: float, end: float) -> None:
    periods = range(math.ceil(end / length - 0.5))
    marked = periods[:: max(math.ceil(2 * len(periods) / MOST_PERIODS_MARKED), 1)]
    axes.grid(visible=False)
    axes.set_ylim(top=-0.65)
    if len(periods) <= MOST_PERIODS_MARKED:
        for period in periods[1:]:
            axes.axvline(period * length, color="0.3", linewidth=0.6)
    top = axes.secondary_xaxis("top")
    top.set_xticks([(period + 0.5) * length for period in marked], [str(period + 1) for period in marked], size=8)
    top.set_xlabel("period", size=8)
    top.tick_params(length=0)


def _tint(colour: Colour, strength: float) -> Colour:
    red, green, blue = (1 - strength * (1 - part) for part in colour)
    return red, green, blue


def _paint(look: Look, colour: Colour) -> dict[str, Any]:
    edge = "white" if look.strength == 1 else colour
    return {"facecolor": _tint(colour, look.strength), "edgecolor": edge, "hatch": look.hatch, "linewidth": 0.5}


def _draw_bars(axes: Axes, bars: Sequence[Bar], rows: dict[str, int], colours: dict[str | None, Colour]) -> None:
    shapes: dict[str, dict[str | None, list[list[tuple[float, float]]]]] = {activity: {} for activity in LOOKS}
    for bar in bars:
        top, bottom = (rows[bar.row] + edge for edge in bar.edges)
        corners = [(bar.since, top), (bar.until, top), (bar.until, bottom), (bar.since, bottom)]
        shapes[bar.activity].setdefault(bar.product, []).append(corners)
    for activity, by_product in shapes.items():
        for product, boxes in by_product.items():
            axes.add_collection(PolyCollection(boxes, gid=activity, **_paint(LOOKS[activity], colours[product])))


def _label_bars(
    axes: Axes, bars: Sequence[Bar], rows: dict[str, int], colours: dict[str | None, Colour], points_per_time: float
) -> None:
    for bar in (bar for bar in bars if bar.labels and bar.fill > 0.25):
        letters = (bar.until - bar.since) * points_per_time / (0.66 * LABEL_POINTS)
        if label := next((label for label in bar.labels if max(map(len, label.split("\n"))) <= letters), None):
            red, green, blue = _tint(colours[bar.product], LOOKS[bar.activity].strength)
            ink = "black" if 0.3 * red + 0.59 * green + 0.11 * blue > 0.55 else "white"
            middle = (bar.since + bar.until) / 2, rows[bar.row] + sum(bar.edges) / 2
            text = axes.text(*middle, label, color=ink, size=LABEL_POINTS, ha="center", va="center", parse_math=False)
            text.set_in_layout(False)


def _frame(axes: Axes, rows: Sequence[str], end: float) -> None:
    axes.set_xlim(0, end)
    axes.set_ylim(max(len(rows), 1) - 0.5, -0.5)
    axes.set_yticks(range(len(rows)), rows, parse_math=False)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="x", color="0.9")
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def _legend(bars: Sequence[Bar], colours: dict[str | None, Colour], has_horizon: bool) -> dict[str, Artist]:
    """The activities and products that the chart shows. A space keeps a product apart from an activity of its name."""
    activities = {bar.activity for bar in bars}
    products = {bar.product for bar in bars}
    entries: dict[str, Artist] = {}
    for activity, look in LOOKS.items():
        if activity in activities and look.strength and not look.hatch and look.height < 0.5:
            entries[activity] = Line2D([], [], color=_tint(GREY, look.strength), linewidth=12 * look.height)
        elif activity in activities and activity != "processing":
            entries[activity] = Patch(**_paint(look, GREY))
    if has_horizon:
        entries["horizon"] = Line2D([], [], color="black", linestyle="--", linewidth=1)
    made = [product for product in colours if product is not None and product in products]
    if len(made) <= MOST_PRODUCTS_IN_LEGEND:
        entries |= {f"{product} ": Patch(facecolor=colours[product]) for product in made}
    return entries
