"""Figures that need no display, and that pyplot does not show a second time."""

import textwrap
import warnings
from datetime import time
from io import BytesIO

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dynsched.problems.problem import Problem


class NotebookFigure(Figure):
    """Shows itself in Jupyter even where pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return as_png(self, dpi=100)


def new_figure(width: float, height: float) -> Figure:
    return NotebookFigure(figsize=(width, height), layout="constrained")


def as_png(figure: Figure, dpi: int = 150) -> bytes:
    picture = BytesIO()
    figure.savefig(picture, format="png", dpi=dpi)
    return picture.getvalue()


def plain_title(axes: Axes, text: str, inches: float) -> None:
    axes.set_title(textwrap.fill(text, int(12 * inches)), loc="left", fontsize=10, parse_math=False)


def mark_time(axes: Axes, problem: Problem, most_ticks: int) -> None:
    """Label the x axis, whose limits are set: with dates at round hours and days, if the problem has a start."""
    clock = problem.clock
    first, last = (clock and clock.date_of(edge) for edge in axes.get_xlim())
    if clock is None or first is None or last is None or last <= first:
        axes.set_xlabel(f"time, {problem.time_unit}", parse_math=False)
        return
    from matplotlib import dates

    locator = dates.AutoDateLocator(
        minticks=max(most_ticks // 3, 2), maxticks=max(most_ticks, 5), interval_multiples=True
    )
    with warnings.catch_warnings(action="ignore"):  # that no interval fits exactly
        ticks = [tick.replace(tzinfo=None) for tick in dates.num2date(locator.tick_values(first, last))]
    ticks = [tick for tick in ticks if first <= tick <= last]
    form = "%H:%M:%S" if any(tick.second for tick in ticks) else "%H:%M"
    labels = [f"{tick:%a} {tick.day} {tick:%b}" if tick.time() == time() else f"{tick:{form}}" for tick in ticks]
    axes.set_xticks([clock.time_at_wall((tick - clock.local_start).total_seconds()) for tick in ticks], labels)
    axes.set_xlabel(f"from {clock.show(0)}")
