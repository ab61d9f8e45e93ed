"""One panel of the profile plot: its lines, phases, doses and limits."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize

from dynsched.problems.schedules import Recipe
from dynsched.reporting.panels import ENTRY_COLOURS, Panel, index_of
from dynsched.reporting.recipe_words import replanned_at
from dynsched.verification.replay import Replay

MOST_NAMED = 10  # batches with a colour each; beyond that, a product's batches share one
MOST_MARKERS = 60
MOST_ENTRIES_NAMED = 12  # of more, the colour scale names a few
NAME_POINTS = 7.5
LIMIT_COLOUR = "#b3261e"

# How each thing is marked, by its name in the legend. That is also the `gid` of its line.
MARKS: dict[str, dict[str, Any]] = {
    "limit": {"color": "0.5", "linestyle": "--", "linewidth": 0.8},
    "path limit": {"color": LIMIT_COLOUR, "linestyle": "--", "linewidth": 1.1, "zorder": 4},
    "final limit (at most)": {"color": LIMIT_COLOUR, "linestyle": "", "marker": "v", "zorder": 5},
    "final limit (at least)": {"color": LIMIT_COLOUR, "linestyle": "", "marker": "^", "zorder": 5},
    "final limit (exactly)": {"color": LIMIT_COLOUR, "linestyle": "", "marker": "D", "zorder": 5},
    "dose": {"color": "0.1", "linestyle": "", "marker": "s", "markersize": 4, "zorder": 4},
    "end of a phase": {"color": "0.2", "linestyle": "", "marker": "|", "markersize": 11, "zorder": 4},
    "measured": {"color": "0.1", "linestyle": "", "marker": "X", "markersize": 8, "markeredgewidth": 0.5, "zorder": 6},
    "replanned from here": {"color": "0.2", "linestyle": ":", "linewidth": 1.4, "zorder": 2},
}
_FINAL = {"<=": "final limit (at most)", ">=": "final limit (at least)", "==": "final limit (exactly)"}


class Drawn(NamedTuple):
    """One batch in one panel. Those with the same `label` have the same colour."""

    label: str
    simulated: Replay
    panel: Panel


def share_their_phases(recipes: Sequence[Recipe]) -> bool:
    """As far as the eye can tell."""
    first = recipes[0]
    return all(
        abs(one.end - other.end) <= 2e-3 * first.duration
        for recipe in recipes
        for one, other in zip(first.phases, recipe.phases, strict=False)
    )


def draw_panel(axes: Axes, batches: Sequence[Drawn], colours: Mapping[str, Any]) -> None:
    """For an indexed name the colour is the index, so give one batch."""
    panel = batches[0].panel
    if len(panel.lines) > 1:
        _draw_entries(axes, batches[0])
    else:
        _draw_batches(axes, batches, colours)
    leaders = {each.label: each for each in reversed(batches)}  # marks on every batch would hide the lines
    in_step = share_their_phases([each.simulated.recipe for each in batches])
    for each in leaders.values():
        _mark_doses(axes, each.panel)
        _mark_limits(axes, each, None if in_step else colours[each.label])
        if not in_step and panel.kind != "control":
            _mark_phase_ends(axes, each, colours[each.label])
    for each in batches:
        _mark_the_past(axes, each, colours[each.label] if len(batches) > 1 else None)
    _draw_bounds(axes, panel.kind, {bound for each in batches for bound in each.panel.bounds})
    if panel.settings:
        axes.set_yticks(panel.settings)
    if panel.unit:
        axes.set_ylabel(panel.unit, fontsize=9, parse_math=False)
    axes.tick_params(labelsize=8)
    axes.grid(alpha=0.25)


def _draw_batches(axes: Axes, batches: Sequence[Drawn], colours: Mapping[str, Any]) -> None:
    crowded = len(batches) > 2 * MOST_NAMED
    marked: set[str] = set()
    for label, simulated, panel in batches:
        ((name, values),) = panel.lines.items()
        colour, seen = colours[label], simulated.recipe.collocation
        faint = crowded and label in marked
        look: dict[str, Any] = {"linewidth": 0.6, "alpha": 0.25, "zorder": 1} if faint else {"zorder": 3}
        axes.plot(simulated.times, values, color=colour, **look)
        if seen and panel.kind == "state" and name in seen.states and label not in marked:
            every = math.ceil(len(seen.times) * len(colours) ** 0.5 / MOST_MARKERS)
            dots: dict[str, Any] = {"markersize": 4, "markerfacecolor": "none", "markeredgewidth": 0.7}
            axes.plot(seen.times, seen.states[name], "o", color=colour, markevery=every, **dots)
        marked.add(label)


def _draw_entries(axes: Axes, batch: Drawn) -> None:
    names = list(batch.panel.lines)
    scale = LinearSegmentedColormap.from_list("entries", ENTRY_COLOURS, len(names))
    width = 1.5 if len(names) <= MOST_NAMED else 0.8
    for number, values in enumerate(batch.panel.lines.values()):
        axes.plot(batch.simulated.times, values, color=scale(number), linewidth=width, zorder=3)
    place = axes.inset_axes((1.02, 0, 0.04, 1))
    bar = axes.figure.colorbar(ScalarMappable(Normalize(-0.5, len(names) - 0.5), scale), cax=place)
    count = len(names) if len(names) <= MOST_ENTRIES_NAMED else 6
    named = np.linspace(0, len(names) - 1, count).round().astype(int).tolist()
    bar.set_ticks(named, labels=[index_of(names[number]) for number in named], fontsize=7, parse_math=False)


def _mark(axes: Axes, what: str, times: Any, values: Any, **changes: Any) -> None:
    axes.plot(times, values, gid=what, **(MARKS[what] | changes))


def _mark_doses(axes: Axes, panel: Panel) -> None:
    if panel.doses:
        _mark(axes, "dose", [dose.time for dose in panel.doses], [dose.after for dose in panel.doses])


def _mark_the_past(axes: Axes, batch: Drawn, colour: Any) -> None:
    """A `colour` tells one batch's marks from another's. A batch that is alone has its past shaded."""
    own = {} if colour is None else {"color": colour}
    if batch.panel.measured:
        _mark(axes, "measured", *zip(*batch.panel.measured, strict=True), markeredgecolor="white", **own)
    if (until := replanned_at(batch.simulated.recipe)) is not None:
        axes.axvline(until, gid="replanned from here", **(MARKS["replanned from here"] | own))
        if colour is None:
            axes.axvspan(0, until, color="0.5", alpha=0.12, linewidth=0, zorder=0.5, gid="past")


def _mark_limits(axes: Axes, batch: Drawn, colour: Any) -> None:
    """A `colour` tells them from those of batches whose phases end at other times."""
    own = {} if colour is None else {"color": colour}
    for times, values, is_path in batch.panel.limits:
        is_throughout = times[-1] - times[0] == batch.simulated.times[-1]
        _mark(
            axes, "path limit" if is_path else "limit", times, values, **(own if is_path and not is_throughout else {})
        )
    for time, value, sense in batch.panel.finals:
        _mark(axes, _FINAL[sense], [time], [value], markeredgecolor="white", markeredgewidth=0.5, markersize=8, **own)


def _mark_phase_ends(axes: Axes, batch: Drawn, colour: Any) -> None:
    times = batch.simulated.times
    ends = [span.end for span in batch.simulated.recipe.phases[:-1]]
    if len(times):
        (values,) = batch.panel.lines.values()
        _mark(axes, "end of a phase", ends, np.interp(ends, times, values, right=math.nan), color=colour)


def _draw_bounds(axes: Axes, kind: str, bounds: set[float]) -> None:
    low, high = axes.get_ylim()
    if high - low < 1e-4 * np.abs([low, high]).max():  # do not magnify the solver's rounding
        low, high = axes.set_ylim(low - 0.05 * abs(low), high + 0.05 * abs(high))
    reach = (0.2 if kind == "control" else 2.0) * (high - low)
    for bound in sorted(bounds):
        if low - reach <= bound <= high + reach:
            axes.axhline(bound, gid="limit", **MARKS["limit"])


def draw_phases(axes: Axes, recipe: Recipe, colours: Mapping[str, str], points_wide: float) -> list[str]:
    """Bands, with their names above them. Gives the names for which there is no room."""
    left, right = axes.get_xlim()
    unnamed = []
    for span in recipe.phases:
        share = (span.end - span.start) / (right - left)
        if share < 1e-4:
            continue
        axes.axvspan(span.start, span.end, color=colours[span.name], linewidth=0, zorder=0, gid="phase")
        if share * points_wide < 0.6 * NAME_POINTS * len(span.name):
            unnamed.append(span.name)
            continue
        middle = (span.start + span.end) / 2, 1.01
        look: dict[str, Any] = {"size": NAME_POINTS, "color": "0.3", "ha": "center", "va": "bottom"}
        axes.text(*middle, span.name, transform=axes.get_xaxis_transform(), parse_math=False, **look)
    return unnamed
