"""The tables on a sheet, one below the other, each with its titles and a header of one or two rows."""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import Any, NamedTuple

from dynsched.files.spreadsheets.cells import CURRENCY, Holds, time_unit_in
from dynsched.files.spreadsheets.column_checks import measure_in
from dynsched.files.spreadsheets.headings import Columns, Heading
from dynsched.files.spreadsheets.sheets import Row, Sheet, folded, split_heading, warn
from dynsched.problems.dates import seconds_in


class RowBlock(NamedTuple):
    titles: list[Row]
    header: Row
    rows: list[Row]


class BlockFinder:
    def __init__(self, columns: Columns, ours: Callable[[str], str]) -> None:
        """`ours` gives the heading that one of the user's stands for."""
        self._columns = columns
        self._meanings: Callable[[str], list[Heading]] = cache(lambda text: columns.meanings(ours(text)))

    def knows(self, text: str) -> bool:
        return bool(self._meanings(text))

    def blocks(self, sheet: Sheet) -> list[RowBlock]:
        rows = list(self._with_headers_joined([row for row in sheet.rows if not is_rule(row)]))
        if (table := Sheet(sheet.label, rows).split(self.knows)) is None:
            return []
        best = table[0]
        starts = [at for at, row in enumerate(rows) if row.cells == best.cells or self._is_header(row)]
        blocks, titles = list[RowBlock](), rows[: starts[0]]
        on_each_page = [_without_page_number(row) for row in titles if len(set(row.cells.values())) < len(best.cells)]
        for start, end in zip(starts, [*starts[1:], len(rows)], strict=True):
            header, below = rows[start], rows[start + 1 : end]
            if not blocks or blocks[-1].header.cells != header.cells:  # a printed list repeats it on each page
                blocks.append(RowBlock([], header, []))
            blocks[-1].titles.extend(titles)
            titles = []
            while below and end < len(rows) and _without_page_number(below[-1]) in on_each_page:
                below.pop()
            if end < len(rows) and _ends_in_a_title(header, below):
                titles = [below.pop()]
                text = f'"{_first_cell(titles[0])!s:.60}" is taken for the title of a further table, which is read too.'
                warn(f"{text} If it should not be, move it away.", sheet.place(titles[0].number))
            while below and self._is_a_note(header, below[-1]):
                blocks[-1].titles.append(note := below.pop())
                warn(f'"{_first_cell(note):.60}" is taken for a note, and is not read.', sheet.place(note.number))
            blocks[-1].rows.extend(below)
        return blocks

    def _is_a_note(self, header: Row, row: Row) -> bool:
        """Several words by themselves, which cannot be a whole row of the table."""
        if len(set(row.cells.values())) > 1 or not isinstance(text := _first_cell(row), str) or " " not in text:
            return False
        at = min(row.cells)
        return at <= min(header.cells) and not self._has_the_required([str(header.cells.get(at, ""))])

    def _is_header(self, row: Row) -> bool:
        if not _is_text(row):
            return False
        cells = set(row.cells.values())
        return sum(map(self.knows, cells)) > 1 and self._has_the_required(cells)

    def _has_the_required(self, headings: Iterable[str]) -> bool:
        known = {each.column for text in headings for each in self._meanings(text)}
        return all(self._columns.named[name] in known for name in self._columns.required)

    def _with_headers_joined(self, rows: list[Row]) -> Iterator[Row]:
        upper = None
        for row in rows:
            if upper is not None and self._continues(upper, row):
                upper = Row(upper.number, self._joined(upper, row), max(upper.width, row.width))
                continue
            if upper is not None:
                yield upper
            upper = row
        if upper is not None:
            yield upper

    def _continues(self, upper: Row, lower: Row) -> bool:
        """Whether the lower row gives units for the upper one, or the headings under a group's name."""
        if lower.number != upper.number + 1 or not (_is_text(lower) and _is_text(upper)):
            return False
        added = {at: cell for at, cell in lower.cells.items() if cell != upper.cells.get(at)}
        named = [at for at, cell in upper.cells.items() if self._holds_names(cell)]
        if not added or not named or len(set(upper.cells.values())) < 2 or added.keys() & set(named):
            return False
        if not self._has_the_required([*upper.cells.values(), *added.values()]):
            return False
        groups = _groups(upper, lower)
        return all(
            _is_unit(cell) or self.knows(cell) or self.knows(f"{groups[at]} {cell}") for at, cell in added.items()
        )

    def _holds_names(self, text: str) -> bool:
        return any(each.column.holds is Holds.NAME for each in self._meanings(text))

    def _joined(self, upper: Row, lower: Row) -> dict[int, str]:
        groups, cells = _groups(upper, lower), dict(upper.cells)
        ranges = {groups[at] for at, cell in lower.cells.items() if folded(cell) == "max"}
        for at, cell in lower.cells.items():
            if cell == (group := groups[at]):
                continue
            if _is_unit(cell) and not (group in ranges and folded(cell) == "min"):
                cells[at] = f"{group} ({cell.strip('()[]')})"
                continue
            words, unit = _name_and_unit(group)
            cells[at] = f"{words} {cell}" if self._columns.find(f"{words} {cell}") else cell
            if unit and not split_heading(cell)[1]:
                cells[at] += f" ({unit})"
        return dict(sorted(cells.items()))


def is_rule(row: Row) -> bool:
    """A line of dashes, as printed lists have."""
    return all(isinstance(cell, str) and len(cell) > 2 and not cell.strip("-=_+| ") for cell in row.cells.values())


def _without_page_number(row: Row) -> dict[int, str]:
    """What a title has in common with that of the next page."""
    return {at: re.sub(r"(?i)\b(page|seite) \d+", "", str(cell)) for at, cell in row.cells.items()}


def _first_cell(row: Row) -> Any:
    return row.cells[min(row.cells)]


def _is_text(row: Row) -> bool:
    return all(isinstance(cell, str) and not cell[0].isdigit() for cell in row.cells.values())


def _is_unit(text: str) -> bool:
    is_bracket = text[0] in "([" and text[-1] in ")]"
    return (
        is_bracket
        or bool(CURRENCY.fullmatch(text))
        or seconds_in(time_unit_in(text) or "") is not None
        or measure_in(text) == text.casefold()
    )


def _groups(upper: Row, lower: Row) -> dict[int, str]:
    """What stands over each cell. In a CSV file, a merged cell has its text in its first column only."""
    return {
        at: upper.cells.get(max((each for each in upper.cells if each <= at), default=-1), "") for at in lower.cells
    }


def _name_and_unit(group: str) -> tuple[str, str | None]:
    words, bracket = split_heading(group)
    if bracket is not None:
        return words, bracket
    *first, last = folded(group.replace(",", " ").replace("/", " ")).split() or [""]
    return (" ".join(first).removesuffix(" in"), last) if seconds_in(last) else (group, None)


def _ends_in_a_title(header: Row, rows: list[Row]) -> bool:
    """One text after an empty row, in a table of several columns."""
    if not rows or len(header.cells) < 2 or len(set(rows[-1].cells.values())) > 1:
        return False
    return rows[-1].number > (rows[-2] if len(rows) > 1 else header).number + 1
