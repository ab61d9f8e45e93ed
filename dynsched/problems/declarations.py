"""The names that a process declares, with each range and each list of parameters written out."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

from dynsched.problems.errors import InputError, Place
from dynsched.problems.indices import MAX_RANGE, entries_of
from dynsched.problems.parser import CLOCK_NAMES, NAME
from dynsched.problems.processes import NAMED_TABLES, Process
from dynsched.problems.resolving import Context, at_place

T = TypeVar("T")
MAX_ENTRIES = 5000  # that all the ranges of a process may declare


class Declaration(NamedTuple):
    """One name. `keys` is what the user wrote under it, or under its range."""

    table: str
    keys: Any
    context: Context

    def at(self, key: str) -> Context:
        return self.context._replace(place=(*self.context.place, key))


class Declarations:
    """`parameters` have one value throughout a batch, and `by_phase` are those that some phase replaces."""

    def __init__(self, process: Process) -> None:
        self.numbers = numbers_of(process.parameters)
        self.of: dict[str, Declaration] = {}
        self._entries = 0
        for table in NAMED_TABLES[1:]:
            for name, keys, context in self.written_out(getattr(process, table), (table,)):
                if name in self.numbers or name in self.of:
                    other = self.of[name].table if name in self.of else "parameters"
                    raise InputError(f'"{name}" is also among the {other}. Declare it once.', *context.place)
                self.of[name] = Declaration(table, keys, context)
        self.by_phase: dict[str, dict[int, Declaration]] = {}
        for number, phase in enumerate(process.phases):
            for name, value, context in self.written_out(phase.parameters, ("phases", number, "parameters")):
                self.by_phase.setdefault(name, {})[number] = Declaration("parameters", value, context)
        if "pi" not in self.of:
            self.numbers = {"pi": math.pi} | self.numbers
        self.parameters = {name: value for name, value in self.numbers.items() if name not in self.by_phase}
        self.names = dict.fromkeys([*self.numbers, *self.by_phase, *self.of, *CLOCK_NAMES])

    def written_out(self, table: Mapping[str, T], place: Place) -> Iterator[tuple[str, T, Context]]:
        for key, value in table.items():
            with at_place(*place, key):
                entries = list(entries_of(key, self.numbers))
            self._entries += len(entries) if len(entries) > 1 else 0
            if self._entries > MAX_ENTRIES:
                raise InputError(f"the ranges declare over {MAX_ENTRIES} names. Use fewer.", *place, key)
            yield from ((name, value, Context((*place, key), index)) for name, index in entries)

    def among(self, table: str) -> dict[str, Declaration]:
        return {name: each for name, each in self.of.items() if each.table == table}


def numbers_of(parameters: Mapping[str, float | list[float]]) -> dict[str, float]:
    """A key with an index replaces that entry of a list, so a stage can change one."""
    numbers = {name: value for name, value in parameters.items() if NAME.fullmatch(name) and isinstance(value, float)}
    for key in sorted(parameters.keys() - numbers.keys(), key=lambda key: ("[" in key, list(parameters).index(key))):
        value = parameters[key]
        with at_place("parameters", key):
            if isinstance(value, list) and not 0 < len(value) <= MAX_RANGE:
                raise InputError(f"the list has {len(value)} numbers. Give 1 to {MAX_RANGE}, or use a table.")
            if isinstance(value, list) and "[" not in key:
                names = [f"{key}[{n + 1}]" for n in range(len(value))]
            else:
                names = [name for name, _ in entries_of(key, numbers)]
            values = value if isinstance(value, list) else [value] * len(names)
            if len(values) != len(names):
                raise InputError(f"there are {len(values)} numbers for {len(names)} entries. Give one for each.")
            if len(numbers) > len(parameters) + 10 * MAX_ENTRIES:
                raise InputError(f"the lists and ranges have over {10 * MAX_ENTRIES} numbers. Use fewer.")
        numbers.update(zip(names, values, strict=True))
    return numbers
