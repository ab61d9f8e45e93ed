"""A recipe's phases and decisions in words. This needs no replay."""

from collections.abc import Iterator

from dynsched.problems.display import number
from dynsched.problems.flat import FlatProcess
from dynsched.problems.schedules import Recipe
from dynsched.reporting.tables import with_unit


def phase_times(recipe: Recipe, time_unit: str) -> list[str]:
    return [f"{span.name}: {number(span.start)} to {number(span.end)} {time_unit}" for span in recipe.phases]


def decided(recipe: Recipe, process: FlatProcess) -> Iterator[str]:
    for name, value in recipe.decisions.items():
        yield with_unit(f"{name} = {number(value)}", unit_of(name, process))


def unit_of(name: str, process: FlatProcess) -> str | None:
    variable = process.variables.get(name)
    return variable.unit if variable else None


def replanned_at(recipe: Recipe) -> float | None:
    """How long the batch had run when its rest was optimised anew. None if it runs one plan throughout."""
    return recipe.past.until if recipe.past and recipe.is_open and recipe.past.until > 0 else None


def phase_at(recipe: Recipe, time: float) -> str | None:
    """At the end of a phase, the next one runs."""
    return next((span.name for span in reversed(recipe.phases) if span.start <= time), None)
