"""Changeovers between products, as they are written and as a table to look up."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import chain, repeat
from typing import Annotated, Any

from pydantic import Field

from dynsched.problems.base import Names, NonNegative, Number, Table, one_of
from dynsched.problems.errors import InputError, suggest

IDLE = "idle"


class Changeover(Table):
    """The time, cost and impact of going from one product to another, by one cleaning method."""

    unit: Names | None = Field(
        default=None, description="The unit or units on which the entry applies. By default every unit."
    )
    method: str | None = Field(
        default=None,
        description="The name of the cleaning method. Entries with different methods are alternatives for the pairs "
        "that they list.",
    )
    scope: Annotated[str, one_of("unit", "plant")] | None = Field(
        default=None,
        description='With `"unit"`, the default, each unit changes over alone. With `"plant"`, the batches of a '
        "sequential plant keep one sequence, and the whole line is cleaned once between them.",
    )
    time: dict[str, dict[str, NonNegative]] = Field(
        default={},
        description="The duration, by the product before and then by the product after: `time.A = { B = 1 }`. The "
        "name `idle` stands for the empty unit. In a network the names are tasks, and for campaigns materials.",
    )
    cost: dict[str, dict[str, Number]] = Field(default={}, description="The cost, by pair as in `time`.")
    impact: dict[str, dict[str, Number]] = Field(
        default={}, description="The environmental impact, by pair as in `time`."
    )
    forbidden: list[tuple[str, str]] = Field(
        default=[], description="The pairs `[before, after]` that may not be neighbours."
    )
    uses: dict[str, NonNegative] = Field(
        default={},
        description="How much of each resource the changeover claims while it lasts, such as `{ cleaners = 1 }`.",
    )

    def values(self) -> Iterator[tuple[str, str, str, float]]:
        """Every number as (key, from, to, value)."""
        for key in _KEYS:
            for before, row in getattr(self, key).items():
                for after, value in row.items():
                    yield key, before, after, value


@dataclass(frozen=True)
class Cleaning:
    """One cleaning method from a product to the next."""

    method: str | None = None
    time: float = 0.0
    cost: float = 0.0
    impact: float = 0.0
    uses: Mapping[str, float] = field(default_factory=dict)


FREE = Cleaning()
Pair = tuple[str, str]
Matrix = dict[Pair, tuple[Cleaning, ...]]
_KEYS = ("time", "cost", "impact")


def _by_one_method(method: str | None, given: Mapping[str, Mapping[Pair, float]]) -> Matrix:
    """Pairs with the same numbers share their cleaning, as a large matrix has few distinct ones."""
    pairs = dict.fromkeys(chain.from_iterable(given.values()))
    columns = (map(given.get(key, {}).get, pairs, repeat(0.0)) for key in _KEYS)
    shared = cache(lambda time, cost, impact: (Cleaning(method, time, cost, impact),))
    return dict(zip(pairs, map(shared, *columns), strict=True))


class ChangeoverTable:
    """A plant's changeover entries, merged."""

    def __init__(
        self, entries: Sequence[Changeover], units: Collection[str], products: Collection[str], noun: str = "product"
    ) -> None:
        self._noun = noun  # what the plant calls the things that it changes between
        self.plant_wide = any(entry.scope == "plant" for entry in entries)
        self._entries = entries
        self._products = products
        self._check_scopes()
        merged: dict[tuple[int, ...], Matrix] = {}
        self._by_unit: dict[str, Matrix] = {}
        for unit in units:
            numbers = tuple(n for n, entry in enumerate(entries) if entry.unit is None or unit in entry.unit)
            if numbers not in merged:
                merged[numbers] = self._merge(numbers)
            self._by_unit[unit] = merged[numbers]

    def cleanings(self, unit: str, before: str, after: str) -> tuple[Cleaning, ...]:
        """The alternatives from `before` to `after`, either of which may be `IDLE`. A forbidden pair has none."""
        return self._by_unit[unit].get((before, after), (FREE,))

    def quickest(self, unit: str, before: str, after: str) -> Cleaning | None:
        """Of equally quick ones, the cheapest. None for a forbidden pair."""
        cleanings = self.cleanings(unit, before, after)
        if len(cleanings) == 1:
            return cleanings[0]
        return min(cleanings, key=lambda cleaning: (cleaning.time, cleaning.cost), default=None)

    def listed(self, unit: str) -> Matrix:
        """The pairs that are not simply free on a unit."""
        return self._by_unit[unit]

    def _check_scopes(self) -> None:
        for number, entry in enumerate(self._entries if self.plant_wide else ()):
            if entry.unit is not None:
                text = 'with scope = "plant", changeovers apply on every unit. Remove unit, or the scope.'
                raise InputError(text, "changeovers", number, "unit")
            if entry.scope != "plant" and any(entry.values()):
                text = 'another entry has scope = "plant". Give every entry the same scope.'
                raise InputError(text, "changeovers", number, "scope")

    def _product(self, name: str, *place: str | int) -> str:
        if name in self._products:
            return name
        if name.lower() == IDLE:
            return IDLE
        raise InputError(f'no {self._noun} is named "{name}". {suggest(name, [*self._products, IDLE])}', *place)

    def _merge(self, numbers: tuple[int, ...]) -> Matrix:
        given: dict[str | None, dict[str, dict[Pair, float]]] = defaultdict(
            lambda: defaultdict(dict)
        )  # by method and key
        forbidden = set()
        for number in numbers:
            entry = self._entries[number]
            place = ("changeovers", number)
            for before, after in entry.forbidden:
                forbidden.add((self._product(before, *place, "forbidden"), self._product(after, *place, "forbidden")))
            for key in (each for each in _KEYS if getattr(entry, each)):
                self._enter(getattr(entry, key), given[entry.method][key], *place, key)
        if len(given) == 1 and not any(self._entries[number].uses for number in numbers):
            matrix = _by_one_method(*given.popitem())
        else:
            matrix = self._by_several_methods(numbers, given)
        return matrix | dict.fromkeys(forbidden, ()) if forbidden else matrix

    def _enter(self, table: Mapping[str, Mapping[str, float]], known: dict[Pair, float], *place: str | int) -> None:
        for written, row in table.items():
            before = self._product(written, *place)
            for after, value in row.items():
                pair = before, after if after in self._products else self._product(after, *place, written)
                if known.setdefault(pair, value) != value:
                    text = f"an earlier entry gives {known[pair]:g} here. Keep one, or name different methods."
                    raise InputError(text, *place, written, after)

    def _by_several_methods(
        self, numbers: tuple[int, ...], given: Mapping[str | None, Mapping[str, Mapping[Pair, float]]]
    ) -> Matrix:
        found: dict[Pair, dict[str | None, dict[str, Any]]] = defaultdict(dict)
        for method, by_key in given.items():
            for key, values in by_key.items():
                for pair, value in values.items():
                    found[pair].setdefault(method, {"uses": {}})[key] = value
        listed = {number: self._pairs_of(self._entries[number]) for number in numbers if self._entries[number].uses}
        for pair, methods in found.items():
            self._add_uses(listed, pair, methods)
            if None in methods and len(methods) > 1:
                self._spread_unnamed(pair, methods)
        return {pair: tuple(Cleaning(name, **keys) for name, keys in each.items()) for pair, each in found.items()}

    def _add_uses(self, listed: Mapping[int, set[Pair]], pair: Pair, methods: dict[str | None, Any]) -> None:
        """An entry's resources go with the pairs that it lists, or with its whole method if it lists none."""
        for number, pairs in listed.items():
            entry = self._entries[number]
            if pairs:
                takers = [entry.method] if pair in pairs else []
            else:
                takers = [method for method in methods if entry.method in (None, method)]
            for method in takers:
                for resource, need in entry.uses.items():
                    if methods[method]["uses"].setdefault(resource, need) != need:
                        text = f"an earlier entry claims another amount from {pair[0]} to {pair[1]}. Keep one."
                        raise InputError(text, "changeovers", number, "uses", resource)

    def _pairs_of(self, entry: Changeover) -> set[Pair]:
        return {(self._product(before), self._product(after)) for _, before, after, _ in entry.values()}

    @staticmethod
    def _spread_unnamed(pair: tuple[str, str], methods: dict[str | None, dict[str, Any]]) -> None:
        """An entry without a method is no alternative: it merges into every named one."""
        common = methods.pop(None)
        for method, keys in methods.items():
            for target, source in ((keys["uses"], common["uses"]), (keys, {**common, "uses": keys["uses"]})):
                for key, value in source.items():
                    if target.setdefault(key, value) != value:
                        text = (
                            f'method "{method}" and an entry without a method give different {key} from {pair[0]} '
                            f"to {pair[1]}. Name that entry's method too, to make it an alternative."
                        )
                        raise InputError(text, "changeovers")
