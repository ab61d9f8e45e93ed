"""A number in a problem, named by its path: `products.P2.stages[1].time`, with lists counting from 1."""

import re
import warnings
from collections.abc import Mapping
from typing import Any

from dynsched.problems.base import Limits, Range, Table
from dynsched.problems.calendars import Unit
from dynsched.problems.errors import InputError, InputWarning, Place, spell, suggest
from dynsched.problems.plants import Plant
from dynsched.problems.results import AnyProblem, problem_from
from dynsched.problems.variables import Duration

_INDEX, _NAME = re.compile(r"\[(-?\d+)\]"), re.compile(r"[^.\[]+")


def find(problem: AnyProblem, path: str) -> Place:
    """The place of a number that the problem has, or that the format lets it have."""
    node: Any = problem
    place: Place = ()
    rest = path.strip()
    while rest or not place:
        holder = node
        if place == ("units",) and isinstance(problem, Plant):
            node = dict.fromkeys(problem.unit_names(), Unit()) | node
        if isinstance(node, list | tuple):
            key, rest = _entry(node, rest, place)
            node = node[key]
        elif node is None or isinstance(node, Table | Mapping):
            # A stage may set any parameter of its process, and validation knows which those are.
            is_open = node is None or (place[-1:] == ("parameters",) and place[0] not in ("process", "processes"))
            key, rest = _member(node, rest.removeprefix(".") if place else rest, place, is_open)
            node = getattr(node, key) if isinstance(node, Table) else (node or {}).get(key)
        else:
            raise InputError(f'this is a single value, with no "{rest.lstrip(".")}" in it. End the path here.', *place)
        place = (*place, key)
    _check_it_applies(holder, place)
    return _down_to_the_number(node, place)


def _check_it_applies(holder: Any, place: Place) -> None:
    """A unit's own key overrides that of its stage or task, which would then vary nothing."""
    units = getattr(holder, "unit", None)
    if not isinstance(units, dict):
        return
    own = [name for name, keys in units.items() if getattr(keys, str(place[-1]), None) is not None]
    if own:
        instead = spell((*place[:-1], "unit", own[0], place[-1]))
        text = f'"{own[0]}" has its own {place[-1]}, which overrides this. Vary {instead}.'
        if len(own) == len(units or ()):
            raise InputError(text, *place)
        warnings.warn(f"{spell(place)}: {text}", InputWarning, stacklevel=2)


def _entry(entries: list[Any] | tuple[Any, ...], rest: str, place: Place) -> tuple[Any, str]:
    index = _INDEX.match(rest)
    if index is None:
        raise InputError(f"this is a list. Say which entry, as in {spell((*place, 0))}.", *place)
    if not 1 <= int(index[1]) <= len(entries):
        if entries:
            remedy = f"Count from 1 to {len(entries)}."
        else:
            remedy = "The list is empty; add one first."
        raise InputError(f"there is no entry {index[1]}. {remedy}", *place)
    return int(index[1]) - 1, rest[index.end() :]


def _member(node: Any, rest: str, place: Place, is_open: bool) -> tuple[Any, str]:
    """The format's own keys have any letter case. A user's name has its own, and may hold a dot."""
    known = list(type(node).model_fields if isinstance(node, Table) else node or ())
    spelt = rest.lower() if isinstance(node, Table) else rest
    for name in sorted(known, key=len, reverse=True):
        if spelt.startswith(name) and spelt[len(name) : len(name) + 1] in ("", ".", "["):
            return name, rest[len(name) :]
    if (word := _NAME.match(rest)) is None:
        raise InputError(f'expected a name, but found "{rest}". {suggest("", known)}', *place)
    if not is_open:
        raise InputError(f'there is no "{word[0]}" here. {suggest(word[0], known)}', *place, word[0])
    return word[0], rest[word.end() :]


def _down_to_the_number(node: Any, place: Place) -> Place:
    """Where a file may give a bare number for a table, the number goes where it would there, and the rest stays."""
    if isinstance(node, Table) and place[-1] == "demand":
        return (*place, "min")
    if isinstance(node, Table) and place[-2:-1] == ("unit",):
        return (*place, "time")
    if (
        node is None
        or isinstance(node, Range | Duration)
        or (isinstance(node, int | float) and not isinstance(node, bool))
    ):
        return place
    if isinstance(node, str | bool):
        raise InputError("this is not a number. Only numbers can be varied.", *place)
    inner: str | int = "NAME"
    if isinstance(node, Limits):
        inner = "min"
    elif isinstance(node, list | tuple):
        inner = 0
    raise InputError(f"this is not a number. Go on, as in {spell((*place, inner))}.", *place)


def with_numbers(problem: AnyProblem, numbers: Mapping[Place, float]) -> AnyProblem:
    """A copy, validated once all the numbers are in, as a `min` may need its new `max`."""
    keys = _opened(problem) | {"kind": problem.kind}
    for place, number in numbers.items():
        node: Any = keys
        for key in place[:-1]:
            node[key] = node = _opened(node.get(key) if isinstance(node, dict) else node[key])
        node[place[-1]] = number
    return problem_from(keys)


def _opened(node: Any) -> Any:
    if isinstance(node, Table):
        return {key: getattr(node, key) for key in node.model_fields_set}
    if isinstance(node, list | tuple):
        return list(node)
    return dict(node or {})
