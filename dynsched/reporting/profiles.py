"""Controls and states over a batch's time: the replay as lines, over the optimiser's points as markers."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from dynsched.problems.control import ControlProblem
from dynsched.problems.display import number
from dynsched.problems.errors import InputError, suggest
from dynsched.problems.results import ResultData
from dynsched.reporting import limits
from dynsched.reporting.canvas import new_figure
from dynsched.reporting.panels import Panel, panels_of, phase_colours
from dynsched.reporting.profile_axes import (
    LIMIT_COLOUR,
    MARKS,
    MOST_NAMED,
    Drawn,
    draw_panel,
    draw_phases,
    share_their_phases,
)
from dynsched.reporting.replays import with_replays
from dynsched.reporting.views import view
from dynsched.verification.margins import Margin
from dynsched.verification.replay import Replay

COLUMNS = 4
MOST_IN_LEGEND = 20
MOST_NOTES = 5  # lines of margins under a panel
NOTE_POINTS = 7.5
NOTE_INCHES = 0.135  # from one such line to the next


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
    for run, simulated in with_replays(runs):
        trace = Trace(run.batch if few else run.family, simulated)
        traces.setdefault(run.process_name, []).append(trace)
    return draw(traces, problem.time_unit, problem.name)


def draw(traces: dict[str, list[Trace]], time_unit: str, title: str | None) -> Figure:
    """A panel for each control, state and algebraic of each process, and for each expression that it limits."""
    panels = {process: _panels(each) for process, each in traces.items()}
    widest = max(map(len, panels.values()))
    if not widest:
        raise InputError("the process has no controls or states, so there is nothing to draw over time.")
    columns = math.ceil(widest / math.ceil(widest / COLUMNS))
    rows = [
        (process, each[at : at + columns]) for process, each in panels.items() for at in range(0, len(each), columns)
    ]
    width = max(3.3 * columns, 6.5)
    notes = sum(min(max(len(_margins(batches)) for batches in row), MOST_NOTES) for _, row in rows)
    figure = new_figure(width, 2.5 * len(rows) + 0.9 + NOTE_INCHES * notes)
    if notes:
        figure.set_layout_engine("constrained", h_pad=0.08)  # keeps them apart from the next row's titles
    labels = list(dict.fromkeys(trace.label for each in traces.values() for trace in each))
    palette = colormaps["tab10" if len(labels) <= 10 else "tab20"]
    colours = {label: palette(at % palette.N) for at, label in enumerate(labels)}
    bands = phase_colours(trace.simulated.recipe for each in traces.values() for trace in each)
    inches = width / columns
    unnamed: list[str] = []
    for line, (process, row) in enumerate(rows):
        for place, batches in enumerate(row, line * columns + 1):
            axes = figure.add_subplot(len(rows), columns, place)
            shown = batches[:1] if len(batches[0].panel.lines) > 1 else batches
            draw_panel(axes, shown, colours)
            unnamed += draw_phases(axes, shown[0].simulated.recipe, bands, 72 * (inches - 0.8))
            _add_title(axes, process if len(traces) > 1 else "", batches, inches)
            axes.set_xlabel(f"time in the batch ({time_unit})", fontsize=9, parse_math=False)
            _add_margins(axes, batches, inches)
    keys = [*_batch_keys(colours), *((name, Patch(color=bands[name])) for name in dict.fromkeys(unnamed))]
    _add_legend(figure, [*keys, *_mark_keys(figure), *_whose_bands(traces)], max(2 * columns - 1, 3))
    if title:
        figure.suptitle(title, parse_math=False)
    return figure


def _panels(traces: Sequence[Trace]) -> list[list[Drawn]]:
    """The batches of each panel. A unit's own parameters may give a process other panels."""
    known: dict[int, list[Panel]] = {}
    panels: dict[str, list[Drawn]] = {}
    for label, simulated in traces:
        if id(simulated) not in known:
            known[id(simulated)] = panels_of(simulated)
        for panel in known[id(simulated)]:
            panels.setdefault(panel.title, []).append(Drawn(label, simulated, panel))
    return list(panels.values())


def _cut(text: str, letters: float) -> str:
    return text if len(text) <= letters else text[: max(int(letters) - 1, 8)] + "…"


def _add_title(axes: Axes, process: str, batches: Sequence[Drawn], inches: float) -> None:
    label, simulated, panel = batches[0]
    title = f"{process}: {panel.title}" if process else panel.title
    if len(panel.lines) > 1 and len({id(each.simulated) for each in batches}) > 1:
        title += f" of {label}"
    lines = textwrap.fill(title, int(11 * inches), max_lines=2, placeholder=" …")
    axes.set_title(lines, fontsize=10, parse_math=False, pad=15 if simulated.recipe.phases else None)


def _margins(batches: Sequence[Drawn]) -> list[Margin]:
    return limits.in_brief(margin for each in batches for margin in each.panel.margins)


def _add_margins(axes: Axes, batches: Sequence[Drawn], inches: float) -> None:
    """Under the panel, where they hide no line. Of several batches, each is the least."""
    margins = _margins(batches)
    more = 0
    if len(margins) > MOST_NOTES:
        more = len(margins) - MOST_NOTES + 1
        margins = sorted(margins, key=lambda each: (each.holds, not each.is_active, each.room))[:-more]
    notes = [(_note(margin, 17.5 * inches), "0.25" if margin.holds else LIMIT_COLOUR) for margin in margins]
    if more:
        notes.append((f"and {more} more limits", "0.25"))
    for line, (text, colour) in enumerate(notes):
        below = 0, -3 - 72 * NOTE_INCHES * line
        look: dict[str, Any] = {"size": NOTE_POINTS, "color": colour, "ha": "center", "va": "top", "gid": "margin"}
        axes.annotate(text, (0.5, 0), below, axes.xaxis.label, "offset points", parse_math=False, **look)


def _note(margin: Margin, letters: float) -> str:
    """A long condition does without its quantity, which the title names."""
    limit, verdict = margin.limit, limits.verdict_on(margin)
    when = limits.when_it_holds(limit)
    letters -= len(verdict) + 2
    condition = f"{limit.text} {when}".strip()
    if len(condition) > letters and math.isfinite(margin.level):
        condition = f"{limit.sense} {number(margin.level)} {when}".strip()
    return f"{_cut(condition, letters)}: {verdict}"


def _batch_keys(colours: dict[str, Any]) -> list[tuple[str, Artist]]:
    named = [(label, colour) for label, colour in colours.items() if label][:MOST_IN_LEGEND]
    return [(label, Line2D([], [], color=colour)) for label, colour in named]


def _mark_keys(figure: Figure) -> Iterator[tuple[str, Artist]]:
    lines = [line for axes in figure.axes for line in axes.lines]
    if any(line.get_marker() == "o" for line in lines):
        yield "Runge-Kutta replay", Line2D([], [], color="0.2")
        yield "collocation", Line2D([], [], color="0.2", marker="o", markerfacecolor="none", linestyle="")
    used = {line.get_gid() for line in lines}
    yield from ((what, Line2D([], [], **look)) for what, look in MARKS.items() if what in used)


def _whose_bands(traces: dict[str, list[Trace]]) -> list[tuple[str, Artist]]:
    """Where the batches' phases end at different times, the bands are the first one's."""
    uneven = (each for each in traces.values() if not share_their_phases([one.simulated.recipe for one in each]))
    labels = ", ".join(dict.fromkeys(each[0].label for each in uneven))
    return [(f"bands: phases of {labels}", Patch(facecolor="white", edgecolor="0.6"))] if labels else []


def _add_legend(figure: Figure, entries: Sequence[tuple[str, Artist]], across: int) -> None:
    if not entries:
        return
    handles = [handle for _, handle in entries]
    legend = figure.legend(handles, ["-"] * len(handles), loc="outside lower center", ncols=across, frameon=False)
    for text, (label, _) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=label, parse_math=False, fontsize=9)  # set late: a legend drops labels that start with _
