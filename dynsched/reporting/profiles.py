"""Controls and states over a batch's time: the replay as lines, over the optimiser's points as markers."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from dynsched.problems.control import ControlProblem
from dynsched.problems.errors import InputError, suggest
from dynsched.problems.flat import FlatProcess
from dynsched.problems.results import ResultData
from dynsched.reporting.canvas import new_figure
from dynsched.reporting.views import view
from dynsched.verification.replay import Replay, replay

COLUMNS = 4
MOST_NAMED = 10  # batches with a colour each; beyond that, a product's batches share one
MOST_IN_LEGEND = 20
MOST_MARKERS = 60


class Trace(NamedTuple):
    """One batch in one process. Traces with the same `label` have the same colour."""

    label: str
    simulated: Replay


def plot_profiles(result: ResultData, batch: str | Sequence[str] | None = None) -> Figure:
    """The profiles of a control result, or of a plant's dynamic tasks: all of them, or those of the batches named."""
    problem, runs = result.problem, view(result, "process_runs")
    if isinstance(problem, ControlProblem) and batch is not None:
        raise InputError("a control problem has one batch. Leave this out.", "batch")
    if isinstance(problem, ControlProblem) and not runs:
        raise InputError(f"there is no recipe to draw: the status is {result.status}. Read the result's explanation.")
    if batch is not None:
        known = [each.id for each in result.batches]
        wanted = [batch] if isinstance(batch, str) else batch
        if unknown := [name for name in wanted if name not in known]:
            raise InputError(f'no batch is named "{unknown[0]}". {suggest(unknown[0], known)}', "batch")
        runs = [run for run in runs if run.batch in wanted]
    if not runs:
        raise InputError("none of these batches runs a process, so there are no profiles. Draw the Gantt chart.")
    few = len({run.batch for run in runs}) <= MOST_NAMED
    traces = dict[str, list[Trace]]()
    for run in runs:
        trace = Trace(run.batch if few else run.family, replay(run.process, run.recipe))
        traces.setdefault(run.process_name, []).append(trace)
    return draw(traces, problem.time_unit, problem.name)


def draw(traces: dict[str, list[Trace]], time_unit: str, title: str | None) -> Figure:
    """A panel for each control, state and algebraic of each process."""
    panels = {name: _quantities(each[0].simulated.process) for name, each in traces.items()}
    widest = max(map(len, panels.values()))
    if not widest:
        raise InputError("the process has no controls or states, so there is nothing to draw over time.")
    columns = math.ceil(widest / math.ceil(widest / COLUMNS))
    rows = sum(math.ceil(len(names) / columns) for names in panels.values())
    figure = new_figure(max(3.3 * columns, 6.5), 2.5 * rows + 0.9)
    labels = list(dict.fromkeys(trace.label for each in traces.values() for trace in each))
    palette = colormaps["tab10" if len(labels) <= 10 else "tab20"]
    colours = {label: palette(number % palette.N) for number, label in enumerate(labels)}
    place = 0
    for process, names in panels.items():
        for number, (kind, name) in enumerate(names, place + 1):
            axes = figure.add_subplot(rows, columns, number)
            _draw_panel(axes, name, traces[process], colours)
            heading = f"{process}: {name}" if len(traces) > 1 else name
            axes.set_title(f"{heading} ({kind})", fontsize=10, parse_math=False)
            axes.set_xlabel(f"time in the batch ({time_unit})", fontsize=9, parse_math=False)
        place += columns * math.ceil(len(names) / columns)
    _add_legend(figure, colours, columns)
    if title:
        figure.suptitle(title, parse_math=False)
    return figure


def _quantities(process: FlatProcess) -> list[tuple[str, str]]:
    kinds: dict[str, Iterable[str]] = {
        "control": process.controls,
        "state": process.states,
        "algebraic": process.algebraics,
    }
    return [(kind, name) for kind, names in kinds.items() for name in names]


def _draw_panel(axes: Axes, name: str, traces: list[Trace], colours: dict[str, Any]) -> None:
    crowded = len(traces) > 2 * MOST_NAMED
    marked: set[str] = set()
    for label, simulated in traces:
        colour, seen = colours[label], simulated.recipe.collocation
        if name in simulated.values:
            faint = crowded and label in marked
            look: dict[str, Any] = {"linewidth": 0.6, "alpha": 0.25, "zorder": 1} if faint else {"zorder": 3}
            axes.plot(simulated.times, simulated.values[name], color=colour, **look)
        if seen and name in seen.states and label not in marked:  # markers on every batch would hide the lines
            every = math.ceil(len(seen.times) * len(colours) ** 0.5 / MOST_MARKERS)
            dots: dict[str, Any] = {
                "markersize": 4,
                "markerfacecolor": "none",
                "markeredgewidth": 0.7,
                "markevery": every,
            }
            axes.plot(seen.times, seen.states[name], "o", color=colour, **dots)
        marked.add(label)
    process = traces[0].simulated.process
    limits = (process.controls | process.states | process.algebraics)[name]
    low, high = axes.get_ylim()
    if high - low < 1e-4 * np.abs([low, high]).max():  # do not magnify the solver's rounding
        low, high = axes.set_ylim(low - 0.05 * abs(low), high + 0.05 * abs(high))
    for limit in (limits.low, limits.high):
        if low - 0.2 * (high - low) <= limit <= high + 0.2 * (high - low):
            axes.axhline(limit, color="0.5", linestyle="--", linewidth=0.8, gid="limit")
    axes.tick_params(labelsize=8)
    axes.grid(alpha=0.25)


def _add_legend(figure: Figure, colours: dict[str, Any], columns: int) -> None:
    lines = [line for axes in figure.axes for line in axes.lines]
    named = [(label, colour) for label, colour in colours.items() if label][:MOST_IN_LEGEND]
    keys = {label: Line2D([], [], color=colour) for label, colour in named}
    entries = list(keys.items())
    if any(line.get_marker() == "o" for line in lines):
        entries.append(("Runge-Kutta replay", Line2D([], [], color="0.2")))
        entries.append(("collocation", Line2D([], [], color="0.2", marker="o", markerfacecolor="none", linestyle="")))
    if any(line.get_gid() == "limit" for line in lines):
        entries.append(("limit", Line2D([], [], color="0.5", linestyle="--")))
    if entries:
        handles = [handle for _, handle in entries]
        across = max(2 * columns - 1, 3)
        legend = figure.legend(handles, ["-"] * len(handles), loc="outside lower center", ncols=across, frameon=False)
        for text, (label, _) in zip(legend.get_texts(), entries, strict=True):
            text.set(text=label, parse_math=False, fontsize=9)  # set late: a legend drops labels that start with _
