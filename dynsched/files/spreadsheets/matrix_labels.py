"""Which way a changeover matrix goes, by the words "from" and "to" around it."""

import re
from collections.abc import Collection, Sequence
from typing import Any

from dynsched.files.spreadsheets.sheets import Row, Sheet, split_heading, warn
from dynsched.problems.errors import InputError

FROM, TO = "from", "to"
_SIDES = {
    **dict.fromkeys((FROM, "previous", "prev", "preceding", "predecessor", "last", "current", "old", "von"), FROM),
    **dict.fromkeys((TO, "next", "following", "successor", "new", "nach"), TO),
}
_FILLER = re.compile(r"(product|material|grade|colou?r|item|task|job|sku|changeover|change)s?|changing|batch|produkt")
_EITHER_SIDE = re.compile(r"\b(before|after)\b")  # "after A" is from A, and "the product after" is to it
_ARROWS = re.compile("[↓▼→►]|->")
_COLUMNS_ARE_FROM = re.compile(
    r"from \W?(the )?col\w*\W? to|col\w*( are| is|\W*[:=])\W*from|rows?( are| is|\W*[:=])\W*to\b|from\W*[:=(]\W*col"
)
_ROWS_ARE_FROM = re.compile(r"from \W?(the )?rows?\W? to|rows?( are| is|\W*[:=])\W*from|from\W*[:=(]\W*row")
_REMEDY = 'Write "from" beside the names of the rows and "to" above those of the columns, or the reverse.'


def sides_in(cell: Any) -> list[str]:
    """The words for from and to in a cell that has nothing else."""
    words = re.findall(r"[^\W_]+", split_heading(cell[:200])[0].casefold()) if isinstance(cell, str) else []
    words = [word for word in words if not _FILLER.fullmatch(word)]
    return [_SIDES[word] for word in words] if all(word in _SIDES for word in words) else []


def side_of(cell: Any) -> str | None:
    return sides[0] if len(sides := sides_in(cell)) == 1 else None


def columns_are_from(
    sheet: Sheet, titles: Sequence[Row], header: Row, targets: Collection[int], beside_rows: Collection[Any]
) -> bool:
    """`targets` are the columns of values, and `beside_rows` the labels of the rows. Unlabelled, rows are from."""
    over = [cell for row in titles for at, cell in row.cells.items() if at in targets]
    corner = [cell for row in (*titles, header) for at, cell in row.cells.items() if at not in targets]
    votes = {side == FROM for side in map(side_of, over) if side} | {side_of(cell) == TO for cell in beside_rows}
    votes |= {vote for cell in (*over, *corner) if (vote := _spelt_out(cell)) is not None}
    place = sheet.place(header.number)
    if len(votes) > 1:
        raise InputError(f"the labels contradict each other on which way the matrix goes. {_REMEDY}", place)
    if votes:
        return votes.pop()
    if unclear := next((cell for cell in corner if sides_in(cell)[:1] == [TO]), None):
        raise InputError(f'"{unclear}" does not say if the matrix goes from row to column. {_REMEDY}', place)
    if unclear := next((cell for cell in (*over, *corner) if _EITHER_SIDE.search(str(cell).casefold())), None):
        warn(f'whatever "{unclear:.60}" means, the matrix is read from row to column. {_REMEDY}', place)
    return False


def _spelt_out(cell: Any) -> bool | None:
    """Whether the columns are from, by a cell such as `To \\ From`, `From →` or `rows: to, columns: from`."""
    text, sides = str(cell)[:200].casefold(), sides_in(cell)
    if sides and len(arrows := _ARROWS.findall(text)) == len(sides):
        return (sides[0] == FROM) != (arrows[0] in "↓▼")
    if sorted(sides) == [FROM, TO] and "\\" in text:
        return sides[0] == TO
    by_rows, by_columns = bool(_ROWS_ARE_FROM.search(text)), bool(_COLUMNS_ARE_FROM.search(text))
    return None if by_rows == by_columns else by_columns
