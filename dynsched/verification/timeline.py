"""When a recipe's phases begin and end, which events happen in each, and where else the integration restarts."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from dynsched.problems.arrays import Array
from dynsched.problems.expressions import Node
from dynsched.problems.flat import SAME_TIME, FlatProcess
from dynsched.problems.lookups import Lookup
from dynsched.problems.parser import PREVIOUS
from dynsched.problems.schedules import Recipe


class TransitionKind(Enum):
    PHASE = auto()
    """The next phase begins."""
    EVENT = auto()
    CROSSING = auto()
    """The function of a discontinuity passes one of its levels."""
    JUMP = auto()
    """The function of a discontinuity jumps across levels, as after a dose."""


class Transition(NamedTuple):
    """An instant after which other equations hold. `phase` is the one that runs then.

    `subject` is the number of the event, or the name of the discontinuity, whose value is then that of `piece`.
    """

    change: TransitionKind
    time: float
    phase: int
    subject: int | str = 0
    piece: int = 0


def constants_of(process: FlatProcess, recipe: Recipe) -> dict[str, float]:
    """What a recipe fixes for the whole batch, by the names that expressions use."""
    ends = [*(span.end for span in recipe.phases[:-1]), recipe.duration]
    received = {PREVIOUS + name: value for name, value in recipe.previous.items()}
    return {**recipe.decisions, **received, **dict(zip(process.phase_ends, ends, strict=True))}


def phase_edges(recipe: Recipe) -> list[float]:
    """From 0 to the duration. Rounding may have left a recipe's own times a little out of order."""
    ends = np.clip([0.0, *(span.end for span in recipe.phases[:-1])], 0.0, recipe.duration)
    return [*np.maximum.accumulate(ends).tolist(), recipe.duration]


def planned_transitions(process: FlatProcess, recipe: Recipe, event_times: Sequence[float]) -> list[Transition]:
    """The phases' starts and the events, in the sequence in which they happen.

    An event at the end of a phase belongs to the next, unless none is left in which it may happen.
    """
    edges = phase_edges(recipe)
    slack = SAME_TIME * recipe.duration
    planned = [Transition(TransitionKind.PHASE, start, phase) for phase, start in enumerate(edges[:-1])]
    events: list[Transition] = []
    for number, (event, time) in enumerate(zip(process.events, event_times, strict=True)):
        phases = event.phases or range(len(process.phases))
        if edges[phases.start] - slack <= time <= edges[phases.stop] + slack:
            phase = min(max(bisect_right(edges, time + slack) - 1, phases.start), phases[-1])
            time = min(max(time, edges[phase]), edges[phase + 1])
            same = (each.time for each in events if each.phase == phase and abs(each.time - time) <= slack)
            events.append(Transition(TransitionKind.EVENT, next(same, time), phase, number))
    return sorted([*planned[1:], *events], key=lambda each: (each.phase, each.time))


def times_of_levels(process: FlatProcess, duration: float, along: Callable[[Node, Array], Array]) -> Iterator[float]:
    """Where a function that moves evenly with the time meets a level of a discontinuity, or a point of a table.

    `along` gives an expression's values at some times.
    """
    levels: list[tuple[Node, Sequence[float]]] = [
        (each.function, each.levels)
        for each in process.discontinuities.values()
        if process.depends_on(each.function) & process.changing == {"t"}
    ]
    for tree in process.logged_inputs.values():
        assert isinstance(tree.function, Lookup)
        levels.append((tree.arguments[0], tree.function.points))
    shares = np.array([0.0, 0.137, 0.618, 1.0])
    for function, points in levels:
        values = along(function, shares * duration)
        rise = values[-1] - values[0]
        if rise and np.allclose(values, values[0] + rise * shares, rtol=0, atol=1e-12 * np.abs(values).max()):
            yield from ((np.array(points) - values[0]) / rise * duration).tolist()
