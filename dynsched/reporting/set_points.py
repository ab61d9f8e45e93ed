"""What the operators set in each batch, and when: phases, hand-overs, decisions, controls and doses."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from dynsched.problems.parser import PREVIOUS
from dynsched.problems.schedules import Profile, Recipe
from dynsched.reporting.content import ProcessRun
from dynsched.reporting.recipe_words import phase_at, unit_of
from dynsched.reporting.replays import Dose, doses_of, with_replays
from dynsched.reporting.tables import Rows

ROUNDING = 1e-9  # of the duration. A phase that ends this near to a move does not split its interval


class SetPoint(NamedTuple):
    """From `since` to `until` in the batch, `name` goes from `first` to `last`."""

    kind: str
    name: str
    since: float
    until: float
    first: float | None = None
    last: float | None = None
    phase: str | None = None


def set_points(runs: Sequence[ProcessRun], in_a_plant: bool) -> Rows:
    """The columns after `end_value` are there only if a process has something to put in them."""
    with_doses = [run for run in runs if any(True for _ in run.process.new_values())]
    doses = {id(run): doses_of(found) for run, found in with_replays(with_doses)}
    records = [_record(run, point) for run in runs for point in _set_points(run.recipe, doses.get(id(run), []))]
    columns = ["batch", "unit"] if in_a_plant else []
    columns += ["name", "elapsed", "start", "end", "value", "end_value"]
    if any(record["kind"] not in ("control", "decision") for record in records):
        columns.append("kind")
    columns += [column for column in ("phase", "unit_of_measure") if any(record[column] for record in records)]
    return columns, [[record[column] for column in columns] for record in records]


def _record(run: ProcessRun, point: SetPoint) -> dict[str, Any]:
    return {
        "batch": run.batch,
        "unit": run.unit,
        "name": point.name,
        "elapsed": point.since,
        "start": run.start + point.since,
        "end": run.start + point.until,
        "value": point.first,
        "end_value": point.last,
        "kind": point.kind,
        "phase": point.phase,
        "unit_of_measure": None if point.kind == "phase" else unit_of(point.name, run.process),
    }


def _set_points(recipe: Recipe, doses: Sequence[Dose]) -> Iterator[SetPoint]:
    for span in recipe.phases:
        yield SetPoint("phase", span.name, span.start, span.end, phase=span.name)
    for name, value in recipe.previous.items():
        yield SetPoint("hand-over", PREVIOUS + name, 0.0, 0.0, value, value)
    if recipe.duration > 0:
        for name, value in recipe.decisions.items():
            yield SetPoint("decision", name, 0.0, recipe.duration, value, value)
    for name, profile in recipe.controls.items():
        yield from _intervals(name, profile, recipe)
    for dose in doses:
        yield SetPoint("dose", dose.state, dose.time, dose.time, dose.before, dose.after, dose.phase)


def _intervals(name: str, profile: Profile, recipe: Recipe) -> Iterator[SetPoint]:
    """One that runs on into the next phase is split there."""
    slack = ROUNDING * recipe.duration
    for piece, (start, end) in enumerate(pairwise(profile.times)):
        if end <= start:
            continue
        first = profile.values[piece]
        last = profile.values[piece + 1] if profile.interpolation == "linear" else first
        inner = sorted({span.end for span in recipe.phases if start + slack < span.end < end - slack})
        between = [(time, first + (last - first) * (time - start) / (end - start)) for time in inner]
        for (since, value), (until, end_value) in pairwise([(start, first), *between, (end, last)]):
            yield SetPoint("control", name, since, until, value, end_value, phase_at(recipe, (since + until) / 2))
