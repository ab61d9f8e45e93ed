"""What the report shows of each recipe: the numbers of its panels, and its tables."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dynsched.problems.arrays import Array
from dynsched.problems.parser import PREVIOUS
from dynsched.problems.schedules import PhaseSpan, Profile
from dynsched.reporting import limits
from dynsched.reporting.content import ProcessRun
from dynsched.reporting.panels import ENTRY_COLOURS, Panel, panels_of, phase_colours
from dynsched.reporting.recipe_words import replanned_at, unit_of
from dynsched.reporting.replays import Dose, doses_of, with_replays
from dynsched.reporting.report.series import rounded
from dynsched.reporting.tables import with_unit
from dynsched.verification.margins import Margin, margins_of
from dynsched.verification.recipes import Replays
from dynsched.verification.replay import Replay

MOST_POINTS = 150  # of a smooth line
VISIBLE_JUMP = 1e-3  # of a line's spread


class RecipeTables(NamedTuple):
    phases: Sequence[PhaseSpan]
    doses: Sequence[tuple[Dose, str | None]]  # each with its state's unit
    margins: Sequence[Margin]


class ReportedRecipes:
    """Each recipe that differs has a number, which is its place in `tables` and in the script's data."""

    def __init__(self, runs: Sequence[ProcessRun], replays: Replays) -> None:
        self.phase_colours = phase_colours(run.recipe for run in runs)
        self.tables: list[RecipeTables] = []
        self._drawn: list[dict[str, Any]] = []
        self._batches: dict[str, list[tuple[str, int]]] = {}
        self._first_runs: list[ProcessRun] = []
        numbers: dict[int, int] = {}
        for run, found in with_replays(runs, replays):
            if id(found) not in numbers:
                numbers[id(found)] = len(self.tables)
                self._add(run, found)
            title = " on ".join(filter(None, (run.process_name, run.unit)))
            self._batches.setdefault(run.batch, []).append((title, numbers[id(found)]))

    def _add(self, run: ProcessRun, found: Replay) -> None:
        doses = [(dose, unit_of(dose.state, run.process)) for dose in doses_of(found)]
        self.tables.append(RecipeTables(run.recipe.phases, doses, limits.in_brief(margins_of(found))))
        self._first_runs.append(run)
        phases = [
            [span.name, *rounded((span.start, span.end)), self.phase_colours[span.name]] for span in run.recipe.phases
        ]
        panels = [_panel(panel, found) for panel in panels_of(found)] if len(found.times) else []
        self._drawn.append({"facts": _facts(found), "phases": phases, "panels": panels})

    def data(self) -> dict[str, Any]:
        """For the page's script."""
        return {"recipes": self._drawn, "batches": list(self._batches.items()), "entryColours": ENTRY_COLOURS}

    def draws(self, marks: str) -> bool:
        """Whether some panel has `finals`, or `doses`."""
        return any(panel[marks] for recipe in self._drawn for panel in recipe["panels"])

    def least_margins(self) -> list[tuple[ProcessRun, Margin]]:
        """For each limit of each process, the batch that comes closest. Empty if there is only one batch."""
        if len(self._batches) < 2:
            return []
        runs: dict[int, ProcessRun] = {}
        by_process: dict[str, list[Margin]] = {}
        for run, tables in zip(self._first_runs, self.tables, strict=True):
            runs |= {id(margin): run for margin in tables.margins}
            by_process.setdefault(run.process_name, []).extend(tables.margins)
        return [(runs[id(margin)], margin) for each in by_process.values() for margin in limits.in_brief(each)]


def _facts(found: Replay) -> str:
    recipe = found.recipe
    facts = {"duration": recipe.duration, **recipe.decisions}
    facts |= {PREVIOUS + name: value for name, value in recipe.previous.items()}
    facts |= {key: value for key in ("amount", "cost", "impact") if (value := getattr(found, key)) is not None}
    text = ", ".join(with_unit(f"{name} {value:.5g}", unit_of(name, found.process)) for name, value in facts.items())
    if (until := replanned_at(recipe)) is not None:
        text += f"; replanned after {until:.5g}, with the past in grey"
    return f"{text}; crosses are measurements" if recipe.past and recipe.past.measurements else text


def _panel(panel: Panel, found: Replay) -> dict[str, Any]:
    lines = []
    for name, values in panel.lines.items():
        if panel.kind == "control":
            line = _corners(found.recipe.controls[name])
        else:
            line = _thinned(found.times, values)
        lines.append({"name": name, **line})
    return {
        "title": panel.title,
        "unit": panel.unit,
        "lines": lines,
        "limits": panel.bounds,
        "limitLines": [{"isPath": each.is_path, **_thinned(each.times, each.values)} for each in panel.limits],
        "finals": [[*rounded((time, value)), sense] for time, value, sense in panel.finals],
        "doses": [rounded((dose.time, dose.after)) for dose in panel.doses],
        "measured": [rounded(each) for each in panel.measured],
        "replanned": replanned_at(found.recipe),
        "settings": list(panel.settings),
    }


def _thinned(times: Array, values: Array) -> dict[str, Any]:
    """The least and the most of each stretch, so that no peak is lost, and both sides of each jump."""
    parts = np.array_split(np.arange(len(values)), min(len(values), MOST_POINTS // 2))
    extremes = (part[pick(values[part])] for part in parts for pick in (np.argmin, np.argmax))
    known = values[np.isfinite(values)]
    with np.errstate(invalid="ignore"):
        is_large = np.abs(np.diff(values)) > VISIBLE_JUMP * (np.ptp(known) if len(known) else 0.0)
    jumps = np.flatnonzero((is_large & (np.diff(times) == 0)) | np.diff(np.isfinite(values)))
    evenly = np.searchsorted(times, np.linspace(times[0], times[-1], MOST_POINTS // 4))  # long steps have few samples
    kept = np.unique([0, *extremes, *evenly, *jumps, *(jumps + 1), len(values) - 1])
    return {"times": rounded(times[kept], 8), "values": rounded(values[kept])}


def _corners(profile: Profile) -> dict[str, Any]:
    if profile.interpolation == "linear":
        return {"times": rounded(profile.times, 8), "values": rounded(profile.values)}
    return {"times": rounded(np.repeat(profile.times, 2)[1:-1], 8), "values": rounded(np.repeat(profile.values, 2))}
