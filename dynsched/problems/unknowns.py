"""What a fit is asked for: its unknowns with their bounds, and the size of the noise in each measured column."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from dynsched.problems.arrays import Array
from dynsched.problems.base import Limits
from dynsched.problems.errors import InputError

_BETWEEN_ENTRIES = re.compile(r",(?![^\[]*\])")  # a comma within brackets belongs to an index


class Sigma(NamedTuple):
    """The standard deviation of a measurement: an amount, or a share of the model's value plus any `floor`."""

    size: float = 1.0
    is_relative: bool = False
    floor: float = 0.0

    @classmethod
    def of(cls, given: Any) -> "Sigma":
        share, sign, rest = given.partition("%") if isinstance(given, str) else (given, "", "")
        size, floor = _number(share), _number(rest.strip()[1:]) if rest.strip().startswith("+") else None
        is_floor_valid = not rest.strip() or (floor is not None and 0 < floor < 1e100)
        if size is None or not 1e-100 < size < 1e100 or not is_floor_valid:
            raise InputError(f'found {given!r:.60}. Give a positive number, or a share such as "5%" or "5%+0.01".')
        return cls(size / 100 if sign else size, bool(sign), floor or 0.0)

    def residuals(self, measured: Array, modelled: Array) -> Array:
        if self.floor:
            return (measured - modelled) / (self.size * abs(modelled) + self.floor)
        return (measured - modelled) / (self.size * (modelled if self.is_relative else 1.0))


def bounds_by_name(given: Any, key: str) -> dict[str, Limits]:
    """From `"k1,k5=0:"`, a list of such entries, or a table from each name to its bounds."""
    found = {}
    for name, bounds in _entries(given, key, '"k1,k2,k5=0:"').items():
        try:
            found[name] = _limits(bounds)
        except InputError as error:
            raise error.under(key, name) from None
    return found


def sigmas_by_name(given: Any) -> dict[str, float | str]:
    """From `"Tr=1,lc=5%"`, a list of such entries, or a table. A share stays text."""
    found: dict[str, float | str] = {}
    for name, text in _entries(given, "sigma", '"Tr=1,lc=5%"').items():
        if text is None:
            raise InputError(f'"{name}" is not a name with its sigma. Write Tr=1, or lc=5% for a share.', "sigma")
        try:
            sigma = Sigma.of(text)
        except InputError as error:
            raise error.under("sigma", name) from None
        found[name] = text.replace(" ", "") if sigma.is_relative else sigma.size
    return found


def _entries(given: Any, key: str, example: str) -> dict[str, Any]:
    if given is None:
        return {}
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(each, str) for each in listed):
        raise InputError(f"found {given!r:.60}. Give text such as {example}, a list, or a table by name.", key)
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        parts = (entry.partition("=") for entry in _BETWEEN_ENTRIES.split(",".join(listed)) if entry.strip())
        pairs = [(name, value.strip() if sign else None) for name, sign, value in parts]
    entries: dict[str, Any] = {}
    for written, value in pairs:
        if (name := "".join(written.split())) in entries:
            raise InputError(f'"{name}" is given twice. Keep one.', key)
        entries[name] = value
    return entries


def _limits(given: Any) -> Limits:
    if given is None or isinstance(given, Limits):
        return given or Limits()
    if isinstance(given, Mapping):
        limits = Limits(**given)
    else:
        ends = given.split(":") if isinstance(given, str) else given
        if not isinstance(ends, list | tuple) or len(ends) != 2:
            remedy = "Write LOW:HIGH, where either may be left out. The first guess is the parameter's own value."
            raise InputError(f"{given!r:.60} is no pair of bounds. {remedy}")
        limits = Limits(**{key: _bound(end) for key, end in zip(("min", "max"), ends, strict=True)})
    if limits.low == limits.high:
        raise InputError("the bounds leave it one value. Widen them, or give the parameter that value and omit it.")
    return limits


def _bound(end: Any) -> float | None:
    if end is None or (isinstance(end, str) and not end.strip()):
        return None
    if (number := _number(end)) is None:
        raise InputError(f"the bound {end!r:.60} is not a number. Give one, or leave this side open.")
    return number


def _number(given: Any) -> float | None:
    try:
        number = math.nan if isinstance(given, bool) else float(given)
    except (TypeError, ValueError, OverflowError):
        return None
    return None if math.isnan(number) else number


def with_numbers(parameters: Mapping[str, Any], values: Mapping[str, float]) -> dict[str, Any]:
    """A table of parameters with new values. An entry of a list stays in its list."""
    changed = dict(parameters)
    for name, value in values.items():
        stem, _, index = name.removesuffix("]").partition("[")
        entries = changed.get(stem)
        if name not in changed and isinstance(entries, list) and index.isdigit() and 0 < int(index) <= len(entries):
            changed[stem] = [value if number == int(index) else each for number, each in enumerate(entries, 1)]
        else:
            changed[name] = value
    return changed
