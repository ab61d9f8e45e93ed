"""Stock and the loads on resources, over time."""

import math

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dynsched.problems.errors import InputError
from dynsched.problems.results import ResultData
from dynsched.reporting.canvas import mark_time, new_figure
from dynsched.reporting.content import Level
from dynsched.reporting.views import view

COLUMNS = 4


def plot_stock(result: ResultData) -> Figure:
    plant, levels = result.problem, view(result, "levels")
    if not levels:
        raise InputError(
            "the plant stores nothing and has no resource with a constant limit. Use plot_gantt() or plot_loads()."
        )
    rows = math.ceil(len(levels) / COLUMNS)
    columns = math.ceil(len(levels) / rows)
    figure = new_figure(max(3.0 * columns, 6.5), 1.9 * rows + 0.9)
    for place, level in enumerate(levels, 1):
        axes = figure.add_subplot(rows, columns, place)
        _draw_level(axes, level)
        mark_time(axes, plant, 3)
        axes.xaxis.label.set(size=9, visible=place > len(levels) - columns)
    keys = {str(line.get_gid()): line for axes in figure.axes for line in axes.lines if line.get_gid()}
    if keys:
        figure.legend(keys.values(), keys, loc="outside lower center", ncols=len(keys), frameon=False, fontsize=8)
    if plant.name:
        figure.suptitle(plant.name, parse_math=False)
    return figure


def _draw_level(axes: Axes, level: Level) -> None:
    times, values = zip(*level.points, strict=True)
    limit = level.limit
    colour = "C1" if level.what == "load" else "C0"
    axes.plot(times, values, color=colour)
    axes.fill_between(times, values, color=colour, alpha=0.2, linewidth=0)
    top = max(values) if max(values) > 1e-6 else 0.0
    if limit <= 4 * top or (top == 0 and limit < math.inf):  # a far limit would flatten the curve
        axes.axhline(limit, color="0.4", linestyle="--", linewidth=0.8, gid="limit")
        top = max(top, limit)
    axes.set_xlim(0, 1.02 * times[-1])
    axes.set_ylim(min(*values, -0.04 * (top or 1.0)), 1.1 * (top or 1.0))
    axes.set_title(f"{level.name} ({level.what})", fontsize=10, parse_math=False)
    axes.tick_params(labelsize=8)
    axes.grid(alpha=0.25)
    for time, change in level.dated:
        kind, marker, colour = ("delivery", "^", "C2") if change > 0 else ("order", "v", "C3")
        axes.plot([time], [abs(change)], marker, color=colour, markersize=6, gid=kind)
        axes.set_ylim(top=max(axes.get_ylim()[1], 1.15 * abs(change)))
