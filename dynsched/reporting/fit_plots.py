"""A fit's samples beside its replayed model, with the residuals below each column."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from dynsched.problems.errors import InputError, printable, suggest
from dynsched.problems.fits import FitData
from dynsched.reporting.canvas import new_figure, plain_title
from dynsched.verification.fits import RecordReplay, replays_of

PANEL_WIDTH, PANEL_HEIGHT = 3.9, 3.4  # inches
MOST_ACROSS = 3
MOST_PANELS = 24
MOST_BATCHES_NAMED = 20
MANY_SAMPLES = 150  # beyond this, markers are small


def plot_fit(fit: FitData, batch: str | None = None) -> Figure:
    replays = replays_of(fit)
    if batch is not None:
        names = [replay.record.name for replay in replays]
        if str(batch) not in names:
            remedy = suggest(str(batch), names) if any(names) else "The records name none, so leave this out."
            raise InputError(f'no batch is named "{batch}". {remedy}', "batch")
        replays = [replays[names.index(str(batch))]]
    return draw_batches(fit, replays)


def figures_of(fit: FitData, replays: Sequence[RecordReplay]) -> Iterator[tuple[str | None, Figure]]:
    """All batches together, and then each by its name if there are several."""
    yield None, draw_batches(fit, replays)
    if len(replays) > 1:
        yield from ((replay.record.name, draw_batches(fit, [replay])) for replay in replays)


def draw_batches(fit: FitData, replays: Sequence[RecordReplay]) -> Figure:
    """A single batch also shows its controls, phases and doses."""
    measured = list(dict.fromkeys(name for replay in replays for name in replay.record.measurements))
    alone = replays[0] if len(replays) == 1 else None
    names = [*measured, *(alone.recipe.controls if alone else ())]
    shown = names[:MOST_PANELS]
    down = math.ceil(len(shown) / MOST_ACROSS)
    across = math.ceil(len(shown) / down)
    width = PANEL_WIDTH * max(across, 1.6)
    figure = new_figure(width + (0 if alone else 1.2), PANEL_HEIGHT * down + 0.4)
    grid = figure.add_gridspec(2 * down, across, height_ratios=[2.4, 1] * down)
    colours = _colours(len(replays))
    for at, name in enumerate(shown):
        row, column = 2 * (at // across), at % across
        if name in measured:
            upper = figure.add_subplot(grid[row, column])
            panels = [upper, figure.add_subplot(grid[row + 1, column], sharex=upper)]
            _draw_column(fit, name, list(zip(replays, colours, strict=True)), *panels)
        else:
            panels = [figure.add_subplot(grid[row : row + 2, column])]
            panels[0].plot(replays[0].times, replays[0].series(name), color="#555555", linewidth=1.3)
        unit = getattr(replays[0].process.variables.get(name), "unit", None)
        title = (f"{name}, {unit}" if unit else name) + ("" if name in measured else " (control)")
        plain_title(panels[0], printable(title), width / across)
        panels[-1].set_xlabel(f"time, {fit.time_unit}" if fit.time_unit else "time", parse_math=False)
        for axes in panels:
            axes.grid(color="#e8e8e8", linewidth=0.6)
            axes.tick_params(labelsize=8)
        if alone:
            _mark_phases_and_doses(alone, panels)
    _add_titles(figure, replays, colours, len(names) - len(shown))
    return figure


def _colours(count: int) -> list[Any]:
    if count <= MOST_BATCHES_NAMED:
        pairs = colormaps["tab20"](np.arange(20))
        return [*pairs[::2], *pairs[1::2]][:count]
    return list(colormaps["viridis"](np.linspace(0, 0.9, count)))


def _draw_column(
    fit: FitData, name: str, batches: Sequence[tuple[RecordReplay, Any]], upper: Axes, lower: Axes
) -> None:
    sigma = fit.sigma_of(name)
    batches = [(replay, colour) for replay, colour in batches if name in replay.record.measurements]
    count = sum(len(replay.record.measurements[name].times) for replay, _ in batches)
    dots: dict[str, Any] = {"marker": "o", "linestyle": "", "markersize": 2.5 if count > MANY_SAMPLES else 4}
    for replay, colour in batches:
        samples = replay.record.measurements[name]
        upper.plot(replay.times, replay.series(name), color=colour, linewidth=1.2)
        upper.plot(samples.times, samples.values, color=colour, markerfacecolor="white", **dots)
        if column := replay.columns.get(name):
            lower.plot(column.times, column.residuals(sigma), color=colour, **dots)
    upper.tick_params(labelbottom=False)
    lower.axhline(0, color="#555555", linewidth=0.8)
    reach = max(map(abs, lower.get_ylim()))
    lower.set_ylim(-1.1 * reach, 1.1 * reach)
    lower.set_ylabel("residual / sigma" if name in fit.sigma else "residual", fontsize=8)


def _mark_phases_and_doses(replay: RecordReplay, panels: Sequence[Axes]) -> None:
    spans = [span for span in replay.recipe.phases if span.start < min(span.end, replay.record.duration)]
    for axes in panels:
        for span in spans[1::2]:
            axes.axvspan(span.start, span.end, color="#f2f2f2", zorder=0)
        for time in replay.jumps:
            axes.axvline(time, color="#999999", linewidth=0.8, linestyle=":")
    if spans:
        low, high = panels[0].get_ylim()
        panels[0].set_ylim(low, high + 0.1 * (high - low))  # room for the names
    along_the_top = panels[0].get_xaxis_transform()
    for span in spans:
        style: dict[str, Any] = {"ha": "center", "va": "top", "fontsize": 8, "color": "#555555", "parse_math": False}
        panels[0].text((span.start + span.end) / 2, 0.98, printable(span.name), transform=along_the_top, **style)


def _add_titles(figure: Figure, replays: Sequence[RecordReplay], colours: Sequence[Any], left_out: int) -> None:
    names = [printable(f"{replay.record.name:.30}") for replay in replays]
    which = (
        f"{len(names)} batches: samples" if len(names) > 1 else f"Batch {names[0]}: samples" if names[0] else "Samples"
    )
    more = f". {left_out} more columns are not shown" if left_out else ""
    figure.suptitle(f"{which} (circles) and fitted model (lines){more}", fontsize=11, parse_math=False)
    if 1 < len(names) <= MOST_BATCHES_NAMED:
        handles = [Line2D([], [], color=colour) for colour in colours]
        legend = figure.legend(handles, names, loc="outside right center", title="batch", fontsize=8, frameon=False)
        for text in legend.get_texts():
            text.set_parse_math(False)
