"""What the panels of one batch's profiles show. The plot and the report both draw these."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dynsched.problems.arrays import Array
from dynsched.problems.flat import FlatVariable, in_phase
from dynsched.problems.schedules import Recipe
from dynsched.reporting.replays import Dose, doses_of
from dynsched.verification.margins import Limit, Margin, margins_of, samples_under
from dynsched.verification.replay import Replay

REACH = 5  # times the spread of a panel's lines. A limit that is further off would flatten them
NO_JUMP = 1e-4  # of that spread. A smaller dose is the optimiser's way to give none
MOST_SETTINGS_MARKED = 6
PHASE_COLOURS = (
    "#fdf0d5",
    "#dff0e0",
    "#e9e3f5",
    "#dcedf7",
    "#fbe3e4",
    "#ececec",
    "#f4f8c8",
    "#d2f3ee",
    "#f9dff3",
    "#eadfd3",
)
# From the first entry of an indexed name to the last: viridis, without the yellow that is faint on white.
ENTRY_COLOURS = ("#440154", "#443a83", "#31688e", "#21908d", "#35b779", "#90d743")

_ENTRY = re.compile(r"(\w+)\[([^\[\]]*)\]")


class LimitLine(NamedTuple):
    """A limit over the time in which it holds. It is NaN where it is out of reach."""

    times: Array
    values: Array
    is_path: bool  # or else a control's bound in a phase


class EndMark(NamedTuple):
    """A final limit."""

    time: float
    value: float
    sense: str


@dataclass
class Panel:
    """One quantity, or the entries of an indexed name. `lines` has their values at the replay's times."""

    name: str
    kind: str  # control, state, algebraic, load, or expression
    unit: str | None
    lines: dict[str, Array]
    bounds: list[float] = field(default_factory=list)  # that hold throughout, however far off they are
    limits: list[LimitLine] = field(default_factory=list)
    finals: list[EndMark] = field(default_factory=list)
    doses: list[Dose] = field(default_factory=list)
    measured: list[tuple[float, float]] = field(default_factory=list)  # times and values, before a replanning
    margins: list[Margin] = field(default_factory=list)
    settings: Sequence[float] = ()  # the only values of a control

    @property
    def title(self) -> str:
        return f"{self.name} ({self.kind})"

    def extent(self) -> tuple[float, float, float]:
        """The least and the most of its lines, and their spread. That of a flat line is its size."""
        values = np.concatenate(list(self.lines.values()))
        values = values[np.isfinite(values)]
        low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
        size = max(abs(low), abs(high))
        return low, high, high - low if high - low > 1e-4 * size else size or 1.0


def panels_of(found: Replay) -> list[Panel]:
    """The controls, the states, the algebraics and the loads, and then each further expression that has a limit."""
    margins = margins_of(found)
    panels = [*_variables(found), *_loads(found), *_expressions(found, margins)]
    doses = doses_of(found)
    measurements = found.recipe.past.measurements if found.recipe.past else []
    for panel in panels:
        spread = panel.extent()[2]
        own = (dose for dose in doses if dose.state in panel.lines)
        panel.doses = [dose for dose in own if abs(dose.after - dose.before) > NO_JUMP * spread]
        panel.measured = [
            (each.time, each.states[name]) for each in measurements for name in panel.lines if name in each.states
        ]
        panel.margins = [each for each in margins if _line_name(each.limit) in panel.lines]
        if len(found.times):
            _add_limits(panel, found)
    return panels


def _variables(found: Replay) -> Iterator[Panel]:
    process = found.process
    kinds: dict[str, Mapping[str, FlatVariable]] = {
        "control": process.controls,
        "state": {name: process.states[name] for name in process.written_states},
        "algebraic": process.algebraics,
    }
    for kind, variables in kinds.items():
        for names in _families({name: each.unit for name, each in variables.items()}):
            unit = next((variables[name].unit for name in names if variables[name].unit), None)
            lines = {name: found.values.get(name, np.empty(0)) for name in names}
            panel = Panel(_family_name(names), kind, unit, lines)
            ends = {end for name in names for end in (variables[name].low, variables[name].high)}
            panel.bounds = sorted(filter(math.isfinite, ends))
            yield panel


def _loads(found: Replay) -> Iterator[Panel]:
    if found.series is not None:
        for name, load in found.process.loads.items():
            yield Panel(name, "load", None, {f"uses.{name}": found.series(load.rate)})


def _expressions(found: Replay, margins: Sequence[Margin]) -> Iterator[Panel]:
    """One that does not change in a batch, such as the duration, has no profile."""
    process = found.process
    if found.series is None:
        return
    lines: dict[str, dict[str, Array]] = {}
    drawn = {*process.controls, *process.written_states, *process.algebraics}
    for limit in (margin.limit for margin in margins):
        if limit.name not in drawn and process.depends_on(limit.quantity) & process.changing:
            lines.setdefault(limit.name, {})[_line_name(limit)] = found.series(limit.quantity)
    for names in _families(dict.fromkeys(lines)):
        own = {entry: values for name in names for entry, values in lines[name].items()}
        yield Panel(_family_name(names), "expression", None, own)


def _line_name(limit: Limit) -> str:
    """An expression over a range has one name, and a line for each entry."""
    return limit.name if limit.quantity == limit.name else limit.text.replace(limit.condition.text, limit.name, 1)


def _families(units: Mapping[str, str | None]) -> list[list[str]]:
    """The entries of each indexed name in the order of their indices. Those with different units stay apart."""
    stems: dict[str, list[str]] = {}
    for name in units:
        entry = _ENTRY.fullmatch(name)
        stems.setdefault(f"{entry[1]}[]" if entry else name, []).append(name)
    families = []
    for names in stems.values():
        if all(numbers := [_index_numbers(name) for name in names]):
            names.sort(key=dict(zip(names, numbers, strict=True)).__getitem__)
        kinds = dict.fromkeys(units[name] for name in names)
        if len(kinds.keys() - {None}) > 1:
            families += [[name for name in names if units[name] == unit] for unit in kinds]
        else:
            families.append(names)
    return families


def _index_numbers(name: str) -> tuple[int, ...]:
    """Empty unless the name has indices, and all are numbers."""
    indices = index_of(name).split(",")
    return tuple(map(int, indices)) if all(each.removeprefix("-").isdecimal() for each in indices) else ()


def index_of(name: str) -> str:
    """What stands in the last brackets of a line's name."""
    return name.rpartition("[")[2].removesuffix("]")


def _family_name(names: Sequence[str]) -> str:
    if len(names) == 1:
        return names[0]
    stem = names[0].partition("[")[0]
    if all(len(_index_numbers(name)) == 1 for name in names):
        return f"{stem}[{index_of(names[0])}..{index_of(names[-1])}]"
    return f"{stem}[...]"


def _add_limits(panel: Panel, found: Replay) -> None:
    assert found.series is not None
    low, high, spread = panel.extent()
    low, high = low - REACH * spread, high + REACH * spread
    lines = list(_control_bounds(panel, found)) if panel.kind == "control" else []
    for margin in panel.margins:
        limit = margin.limit
        if limit.kind == "path":
            within = samples_under(limit, found)
            lines.append(LimitLine(found.times[within], found.series(limit.level)[within], is_path=True))
        elif limit.kind == "final" and low <= margin.level <= high:
            panel.finals.append(EndMark(margin.time, margin.level, limit.sense))
    panel.finals = list(dict.fromkeys(panel.finals))
    distinct = {(line.times.tobytes(), line.values.tobytes()): line for line in lines}
    for times, values, is_path in distinct.values():
        if (is_near := (values >= low) & (values <= high)).any():
            ends = [0, -1] if (values == values[0]).all() else slice(None)
            panel.limits.append(LimitLine(times[ends], np.where(is_near, values, np.nan)[ends], is_path))


def _control_bounds(panel: Panel, found: Replay) -> Iterator[LimitLine]:
    """Those of each phase take the place of the panel's, if they differ. A phase that fixes a control shows none."""
    phases = found.process.phases
    controls = [[phase.controls[name] for name in panel.lines] for phase in phases]
    settings = sorted({value for each in controls for control in each for value in control.values or ()})
    if all(control.values or control.low == control.high for each in controls for control in each) and settings:
        panel.bounds = []
        panel.settings = settings if len(settings) <= MOST_SETTINGS_MARKED else ()
        return
    ranges = [{(control.low, control.high) for control in each} for each in controls]
    if all(each == ranges[0] for each in ranges):
        return
    panel.bounds = []
    for number, own in enumerate(ranges):
        times = found.times[found.values[in_phase(number)] > 0]
        for end in _free_ends(own):
            yield LimitLine(times, np.full(len(times), end), is_path=False)


def _free_ends(ranges: Iterable[tuple[float, float]]) -> list[float]:
    return sorted({end for low, high in ranges if low < high for end in (low, high) if math.isfinite(end)})


def phase_colours(recipes: Iterable[Recipe]) -> dict[str, str]:
    """By the phase's name."""
    names = dict.fromkeys(span.name for recipe in recipes for span in recipe.phases)
    return {name: PHASE_COLOURS[number % len(PHASE_COLOURS)] for number, name in enumerate(names)}
