"""A recipe's outcome: the few numbers through which a schedule sees a batch, and the coordinates that name them.

Every process has the four standard coordinates. `with_coordinates` gives one process more, and the batch NLP, the
recipe tables, the blends and the hulls then carry them too. Prices and limits are arrays with one entry for each
coordinate. This module is the only one that knows how many there are, and where each lies.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, fields
from enum import IntEnum
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from dynsched.problems.arrays import Array, Mask
from dynsched.problems.expressions import Node
from dynsched.problems.flat import FlatProcess
from dynsched.verification.replay import Replay

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)

# Prices or limits: one number for each coordinate, or only some of them by name.
ByCoordinate = Mapping[str, float | None] | ArrayLike


class Better(IntEnum):
    """The direction in which a schedule prefers a coordinate. Its value is the sign of a natural price."""

    LESS = -1
    NEITHER = 0
    MORE = 1


@dataclass(frozen=True)
class Coordinate:
    """One number of an outcome. A further coordinate is its `expression` at the batch's final time."""

    name: str
    better: Better
    expression: Node | None = None
    is_a_duration: bool = False  # of an earlier stage of a joint process, whose own duration is that of all its stages


@dataclass(frozen=True)
class Coordinates:
    """The coordinates of one process's outcomes. The standard ones come first."""

    members: tuple[Coordinate, ...]

    def __len__(self) -> int:
        return len(self.members)

    def __iter__(self) -> Iterator[Coordinate]:
        return iter(self.members)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(each.name for each in self.members)

    @property
    def better(self) -> Array:
        """For each coordinate, the sign in which it is better."""
        return np.array([float(each.better) for each in self.members])

    @cached_property
    def durations(self) -> list[int]:
        """The positions of the earlier stages' durations."""
        return [position for position, each in enumerate(self.members) if each.is_a_duration]

    def stage_durations(self, outcomes: Array) -> Array:
        """A column for each stage, from a row for each outcome."""
        earlier = outcomes[..., self.durations]
        return np.concatenate([earlier, (outcomes[..., DURATION] - earlier.sum(axis=-1))[..., None]], axis=-1)

    def position(self, name: str) -> int:
        return self.names.index(name)

    def vector(self, given: ByCoordinate | None = None, default: float = 0.0) -> Array:
        """A new array of prices or limits. Entries that are left out, None or NaN take the default."""
        values = np.full(len(self), np.nan)
        if isinstance(given, Mapping):
            for name, value in given.items():
                values[self.position(name)] = value
        elif given is not None:
            values[:] = np.array(given, dtype=float).reshape(len(self))
        return np.where(np.isnan(values), default, values)

    def only(self, position: int, price: float = 1.0) -> Array:
        """Prices that are zero but for one coordinate."""
        return np.where(self.mask([position]), price, 0.0)

    def mask(self, positions: Iterable[int]) -> Mask:
        mask = np.zeros(len(self), dtype=bool)
        mask[list(positions)] = True
        return mask

    def outcome(self, values: Iterable[T]) -> "Outcome[T]":
        """The outcome with one value for each coordinate."""
        outcome: Outcome[T] = tuple.__new__(Outcome, values)
        if len(outcome) != len(self.members):
            raise ValueError(f"{len(outcome)} values do not match the coordinates {self.names}")
        outcome.coordinates = self
        return outcome


STANDARD = Coordinates(
    (
        Coordinate("duration", Better.NEITHER),  # a batch that may not wait can need a longer recipe
        Coordinate("amount", Better.MORE),
        Coordinate("cost", Better.LESS),
        Coordinate("impact", Better.LESS),
    )
)
# These positions are the same for every process.
DURATION = STANDARD.position("duration")
AMOUNT = STANDARD.position("amount")
COST = STANDARD.position("cost")
IMPACT = STANDARD.position("impact")
BESIDES_DURATION = slice(AMOUNT, None)
EXPENSES = slice(COST, None)  # all but the duration and the amount


class Outcome(tuple[T_co, ...]):
    """What a stage takes and gives, as numbers or as a model's expressions.

    The constructor makes one with the standard coordinates, and `Coordinates.outcome` one with any.
    """

    coordinates = STANDARD

    def __new__(cls, duration: T_co, amount: T_co, cost: T_co, impact: T_co) -> "Outcome[T_co]":
        return tuple.__new__(cls, (duration, amount, cost, impact))

    def __reduce__(self) -> tuple[Any, ...]:
        return self.coordinates.outcome, (tuple(self),)

    def __repr__(self) -> str:
        named = zip(self.coordinates.names, self, strict=True)
        return f"Outcome({', '.join(f'{name}={value!r}' for name, value in named)})"

    @property
    def duration(self) -> T_co:
        return self[DURATION]

    @property
    def amount(self) -> T_co:
        return self[AMOUNT]

    @property
    def cost(self) -> T_co:
        return self[COST]

    @property
    def impact(self) -> T_co:
        return self[IMPACT]

    def stage_durations(self) -> list[T_co]:
        earlier: list[Any] = [self[position] for position in self.coordinates.durations]
        whole: Any = self.duration
        return [*earlier, whole - sum(earlier)]

    def named(self, name: str) -> T_co:
        return self[self.coordinates.position(name)]

    def map(self, function: Callable[[T_co], T]) -> "Outcome[T]":
        """The outcome with a function applied to each coordinate."""
        return self.coordinates.outcome(map(function, self))


@dataclass(frozen=True, eq=False, kw_only=True)
class ExtendedProcess(FlatProcess):
    """A process whose outcomes have further coordinates. Methods make it with `with_coordinates`; no file holds one."""

    further: tuple[Coordinate, ...] = ()  # the coordinates after the standard ones


def with_coordinates(process: FlatProcess, *further: Coordinate) -> FlatProcess:
    """The same process, with these coordinates added to its outcomes."""
    keys = {each.name: getattr(process, each.name) for each in fields(process)}
    keys["further"] = (*_further_coordinates(process), *further)
    return ExtendedProcess(**keys)


def coordinates_of(process: FlatProcess) -> Coordinates:
    if further := _further_coordinates(process):
        return Coordinates((*STANDARD, *further))
    return STANDARD


def final_expressions(process: FlatProcess) -> dict[str, Node | None]:
    """The expression of each coordinate besides the duration. It is None where the process has none, which means 0."""
    trees = {name: getattr(process, name) for name in STANDARD.names[BESIDES_DURATION]}
    return trees | {each.name: each.expression for each in _further_coordinates(process)}


def replayed_outcome(simulated: Replay) -> Array:
    """The outcome that a replay shows. A coordinate without a finite value is 0."""
    further = [simulated.final(each.expression or 0.0) for each in _further_coordinates(simulated.process)]
    return np.append(simulated.outcome, np.nan_to_num(further, posinf=0.0, neginf=0.0))


def _further_coordinates(process: FlatProcess) -> tuple[Coordinate, ...]:
    return process.further if isinstance(process, ExtendedProcess) else ()
