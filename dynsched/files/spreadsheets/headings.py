"""Which key of the problem a heading stands for, and in which unit."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from dynsched.files.spreadsheets.cells import Holds
from dynsched.files.spreadsheets.sheets import folded, split_heading
from dynsched.problems.dates import seconds_in

ANY_NAME = "*"  # ends the path of a column such as `uses operators`
_FIRST_WORD = re.compile(r"([^\W_]+)[\s.:_]+(.+)", re.DOTALL)
_COUNTS_THE_CALENDAR = ("day", "week")  # as a heading, more often a number of the month or the year than a unit

KeyPath = tuple[str, ...]


class Column(NamedTuple):
    path: KeyPath
    holds: Holds = Holds.NUMBER


class Heading(NamedTuple):
    text: str  # as it is written
    column: Column
    unit: str | None


class Columns:
    """The headings that a table may have. `a|b` gives two names for one column.

    `usual` has other words for some columns, which count only where no heading has the column's own name.
    """

    def __init__(
        self, columns: Mapping[str, Column], required: Sequence[str] = (), usual: Mapping[str, str] | None = None
    ) -> None:
        self.required = required
        self.named = {names.partition("|")[0]: column for names, column in columns.items()}
        self._all = {name: column for names, column in columns.items() for name in names.split("|")}
        self._usual = {self.named[name]: set(words.split("|")) for name, words in (usual or {}).items()}

    def find(self, heading: str) -> Column | None:
        """By one of its own names."""
        words, bracket = split_heading(heading)
        limit = self._all.get(folded(f"{words} {bracket}")) if folded(bracket or "") in ("min", "max") else None
        if limit is not None and (limit.holds is not Holds.DURATION or limit.path[-1] == "max"):  # else minutes
            return limit
        if (column := self._all.get(folded(words))) is not None:
            return None if column.path[-1] == ANY_NAME else column
        found = _FIRST_WORD.fullmatch(words)
        if found and (column := self._all.get(found[1].casefold())) and column.path[-1] == ANY_NAME:
            return Column((*column.path[:-1], found[2]), column.holds)
        return None

    def meanings(self, heading: str) -> list[Heading]:
        """What it may stand for, the likeliest first."""
        words, unit = split_heading(heading)
        if (column := self.find(heading)) is not None:
            return [Heading(heading, column, unit)]
        if usual := [column for column, others in self._usual.items() if folded(words) in others]:
            return [Heading(heading, column, unit) for column in usual]
        words, unit = _without_unit(heading)
        meanings = self.meanings(words or "time") if unit else []
        return [Heading(heading, each.column, unit) for each in meanings if each.column.holds is Holds.DURATION]

    def knows(self, heading: str) -> bool:
        return bool(self.meanings(heading))

    def chosen(self, headings: Mapping[int, str]) -> dict[int, Heading]:
        """The meaning of each heading that has one. Own names choose first, then required columns."""
        meanings = {at: self.meanings(text) for at, text in headings.items()}
        chosen = {at: meanings[at][0] for at, text in headings.items() if self.find(text) is not None}
        for column in dict.fromkeys([*(self.named[name] for name in self.required), *self.named.values()]):
            fitting = [(at, each) for at in meanings.keys() - chosen.keys() for each in meanings[at]]
            fitting = [(at, each) for at, each in fitting if each.column == column]
            if fitting and all(each.column != column for each in chosen.values()):
                # Of `job` and `item`, the one that can be nothing else is the product.
                at, heading = min(fitting, key=lambda each: (len(meanings[each[0]]), each[0]))
                chosen[at] = heading
        return dict(sorted(chosen.items()))


def _without_unit(heading: str) -> tuple[str, str | None]:
    """`Setup in minutes`, `setup, min` and `setup_min` as `setup` and their unit."""
    *words, last = folded(re.sub("[,/]", " ", heading[:200])).split() or [""]
    if seconds_in(last) is None or last in _COUNTS_THE_CALENDAR:
        return heading, None
    return " ".join(words).removesuffix(" in"), last
