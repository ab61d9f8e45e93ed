"""The values that the uncertain parameters of one process can have together.

A *scenario* gives each of them a deviation. Those of a range run from -1 to 1, and those of a confidence region fill
the unit ball. So one scenario fits every stage that runs the process, whatever its own nominal values.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dynsched.problems.arrays import Array
from dynsched.problems.errors import InputError, suggest
from dynsched.problems.indices import entries_of
from dynsched.problems.processes import Process
from dynsched.problems.resolving import at_place
from dynsched.problems.uncertainty import MAX_UNCERTAIN, ConfidenceRegion, share_in

Scenario = Mapping[str, float]  # a parameter that it leaves out is nominal


@dataclass(frozen=True)
class UniformRange:
    """The range of one parameter."""

    name: str
    nominal: float
    low: float
    high: float

    @property
    def names(self) -> tuple[str, ...]:
        return (self.name,)

    def inside(self, deviations: Array) -> Array:
        return np.clip(deviations, -1.0, 1.0)

    def values(self, deviations: Array, reach: float) -> Array:
        widths = np.where(deviations > 0, self.high - self.nominal, self.nominal - self.low)
        values: Array = self.nominal + min(reach, 1.0) * self.inside(deviations) * widths
        return values

    def sampled(self, random: np.random.Generator, count: int, has_tails: bool) -> Array:
        """The deviations of values that are uniform over the range."""
        offsets = random.uniform(self.low, self.high, (1, count)) - self.nominal
        widths = np.where(offsets > 0, self.high - self.nominal, self.nominal - self.low)
        return offsets / np.where(widths > 0, widths, 1.0)


@dataclass(frozen=True)
class Ellipsoid:
    """A confidence region, as far as it applies. The tuples have an entry for each name."""

    names: tuple[str, ...]
    centre: tuple[float, ...]
    errors: tuple[float, ...]
    correlation: tuple[tuple[float, ...], ...]
    radius: float
    is_logarithmic: tuple[bool, ...]
    bounds: tuple[tuple[float, float], ...]

    @classmethod
    def of(cls, region: ConfidenceRegion, names: Sequence[str]) -> "Ellipsoid":
        rows = [list(region.values).index(name) for name in names]
        limits = [region.bounds.get(name) for name in names]
        return cls(
            tuple(names),
            tuple(region.values[name] for name in names),
            tuple(region.errors[name] for name in names),
            tuple(tuple(region.correlation[row][column] for column in rows) for row in rows),
            region.radius,
            tuple(name in region.logarithmic for name in names),
            tuple((each.low, each.high) if each else (-math.inf, math.inf) for each in limits),
        )

    @cached_property
    def _axes(self) -> Array:
        """The symmetric root of the correlation, which exists even where that is singular."""
        sizes, directions = np.linalg.eigh(self.correlation)
        root: Array = directions * np.sqrt(np.maximum(sizes, 0.0)) @ directions.T
        return root

    def inside(self, deviations: Array) -> Array:
        scaled: Array = deviations / np.maximum(np.linalg.norm(deviations, axis=0), 1.0)
        return scaled

    def values(self, deviations: Array, reach: float) -> Array:
        centre, errors, is_logarithmic = (np.c_[list(each)] for each in (self.centre, self.errors, self.is_logarithmic))
        steps = reach * self.radius * errors * (self._axes @ deviations)
        exponents = np.clip(steps / np.where(is_logarithmic, centre, math.inf), -200, 200)
        low, high = np.transpose(self.bounds)[:, :, None]
        values: Array = np.clip(np.where(is_logarithmic, centre * np.exp(exponents), centre + steps), low, high)
        return values

    def sampled(self, random: np.random.Generator, count: int, has_tails: bool) -> Array:
        """Normal deviations. Without the tails, they all lie within the region."""
        from scipy.special import gammainc, gammaincinv

        half = len(self.names) / 2
        directions = random.normal(size=(len(self.names), count))
        covered = 1.0 if has_tails else gammainc(half, self.radius**2 / 2)
        lengths = np.sqrt(2 * gammaincinv(half, covered * random.random(count))) / self.radius
        deviations: Array = directions / np.linalg.norm(directions, axis=0) * lengths
        return deviations


@dataclass(frozen=True)
class ParameterSet:
    """Its parts vary independently. Arrays have a row for each of its `names`, and a column for each scenario."""

    parts: tuple[UniformRange | Ellipsoid, ...]

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(name for part in self.parts for name in part.names)

    def split(self, deviations: Array) -> Iterator[tuple[UniformRange | Ellipsoid, Array]]:
        """Each part with its own rows."""
        ends = np.cumsum([len(part.names) for part in self.parts])
        return zip(self.parts, np.split(deviations, ends[:-1]), strict=True)

    def inside(self, deviations: Array) -> Array:
        """The nearest ones within the set."""
        return np.vstack([part.inside(rows) for part, rows in self.split(deviations)])

    def values(self, deviations: Array, reach: float = 1.0) -> Array:
        """`reach` shrinks the set towards the nominal values. Only a confidence region can also grow."""
        return np.vstack([part.values(rows, reach) for part, rows in self.split(deviations)])

    def values_in(self, scenario: Scenario, reach: float = 1.0) -> dict[str, float]:
        """Of the parameters that it moves."""
        deviations = self.inside(np.c_[[scenario.get(name, 0.0) for name in self.names]])
        values, nominal = self.values(deviations, reach)[:, 0].tolist(), self.values(0 * deviations)[:, 0]
        return {name: value for name, value, usual in zip(self.names, values, nominal, strict=True) if value != usual}


def parameter_set_of(process: Process, numbers: Mapping[str, float]) -> ParameterSet | None:
    """`numbers` are its nominal parameters. A later region goes before an earlier one, and that before a range."""
    parts: list[UniformRange | Ellipsoid] = []
    taken: set[str] = set()
    for number, region in reversed(list(enumerate(process.confidence_regions))):
        for name in region.values.keys() - numbers.keys():
            raise InputError(_no_parameter(name, process, numbers), "confidence_regions", number, "values", name)
        applying = [name for name, value in region.values.items() if math.isclose(value, numbers[name], rel_tol=1e-9)]
        if names := [name for name in applying if name not in taken]:
            parts.append(Ellipsoid.of(region, names))
            taken.update(names)
    intervals: dict[str, UniformRange] = {}
    for key in sorted(process.uncertain, key=lambda key: "[" in key):
        with at_place("uncertain", key):
            names = [name for name in _names_under(key, process, numbers) if name not in taken]
            intervals |= {name: _interval(process, key, name, numbers[name]) for name in names}
    found = ParameterSet((*(each for each in intervals.values() if each.low < each.high), *parts))
    if len(found.names) > MAX_UNCERTAIN:
        text = f"{len(found.names)} parameters are uncertain. Keep the {MAX_UNCERTAIN} that matter most, or fewer."
        raise InputError(text, "uncertain")
    return found if found.parts else None


def _names_under(key: str, process: Process, numbers: Mapping[str, float]) -> list[str]:
    """The name of a list stands for each of its entries."""
    if entries := [name for name in numbers if name.startswith(f"{key}[")]:
        return entries
    names = [name for name, _ in entries_of(key, numbers)]
    for name in names:
        if name not in numbers:
            raise InputError(_no_parameter(name, process, numbers))
    return names


def _no_parameter(name: str, process: Process, numbers: Mapping[str, float]) -> str:
    for table in ("definitions", "states", "controls", "decisions", "algebraics", "tables"):
        if name in getattr(process, table):
            remedy = "Give it, or its initial value, a parameter as a factor, and make that uncertain."
            return f'"{name}" is among the {table}, and only a parameter can be uncertain. {remedy}'
    return f"the process has no such parameter. {suggest(name, numbers, 'Give its nominal value in parameters.')}"


def _interval(process: Process, key: str, name: str, nominal: float) -> UniformRange:
    given = process.uncertain[key]
    if isinstance(given, str):
        width = share_in(given) * abs(nominal)
        return UniformRange(name, nominal, nominal - width, nominal + width)
    if not given.min <= nominal <= given.max:
        remedy = 'Widen the range. Where stages have their own values, give a share such as "10%".'
        raise InputError(f"{name} is {nominal:g}, which lies outside {given.min:g} to {given.max:g}. {remedy}")
    return UniformRange(name, nominal, given.min, given.max)
