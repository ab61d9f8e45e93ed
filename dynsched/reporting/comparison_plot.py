"""Several methods' results for one plant, as a figure."""

import math
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dynsched.problems.sequential import SequentialPlant
from dynsched.reporting.canvas import new_figure
from dynsched.reporting.comparison import Entry, headline

WIDTH = 10.0


def plot_comparison(plant: SequentialPlant, rows: Sequence[Entry]) -> Figure:
    figure = new_figure(WIDTH, 1.6 + 0.36 * len(rows))
    bars = {"demand not met": [row.shortfall for row in rows]} if any(row.shortfall for row in rows) else {}
    bars["seconds"] = [row.seconds for row in rows]
    main, *others = figure.subplots(1, 1 + len(bars), sharey=True, width_ratios=[3, *[1] * len(bars)])
    _draw_objectives(main, rows)
    main.set_xlabel(plant.objective)
    for axes, (label, values) in zip(others, bars.items(), strict=True):
        drawn = axes.barh(range(len(rows)), [value or 0.0 for value in values], height=0.5, color="0.7")
        axes.bar_label(drawn, ["" if value is None else f"{value:.2g}" for value in values], padding=3, fontsize=8)
        axes.set_xlabel(label)
        axes.margins(x=0.3)
    for axes in (main, *others):
        axes.spines[["top", "right"]].set_visible(False)
    title = f"{plant.name}: {headline(plant, rows)}" if plant.name else headline(plant, rows)
    figure.suptitle(title, x=0.01, ha="left", fontsize=10, parse_math=False)
    figure.legend(loc="outside lower left", ncols=2, frameon=False, fontsize=9)
    return figure


def _draw_objectives(axes: Axes, rows: Sequence[Entry]) -> None:
    """Dots, because bars from zero would hide the differences that matter."""
    places = range(len(rows))
    actual = [math.nan if row.objective is None else row.objective for row in rows]
    estimates = [math.nan if row.estimate is None else row.estimate for row in rows]
    axes.hlines(places, actual, estimates, color="C1", linewidth=1)
    axes.plot(estimates, places, "o", color="C1", markerfacecolor="white", markersize=9, label="the method's estimate")
    axes.plot(actual, places, "o", color="C0", markersize=5, label="actual, from the replay")
    for place, row in enumerate(rows):
        if row.objective is None:
            axes.text(0.01, place, row.status, transform=axes.get_yaxis_transform(), va="center", color="0.4")
        else:
            where = {"xytext": (0, 6), "textcoords": "offset points", "ha": "center", "fontsize": 8}
            axes.annotate(f"{row.objective:.5g}", (row.objective, place), **where)  # type: ignore[arg-type]
    axes.set_yticks(places, [row.method for row in rows])
    axes.set_ylim(len(rows) - 0.5, -0.8)
    axes.margins(x=0.08)
    axes.grid(axis="y", color="0.92")
    axes.set_axisbelow(True)
