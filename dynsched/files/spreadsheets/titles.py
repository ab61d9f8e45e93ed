"""Titles and notes around a table. They are not read, so they must hold neither data nor the unit of its times."""

import re
from collections.abc import Sequence

from dynsched.files.spreadsheets.cells import time_unit_in
from dynsched.files.spreadsheets.sheets import Row, Sheet, split_heading, warn
from dynsched.files.spreadsheets.stamps import is_date, is_number
from dynsched.problems.dates import seconds_in
from dynsched.problems.errors import InputError

_UNITS = "seconds|secs?|minutes|mins?|hours|hrs|days"
_TIMES = "time|duration|changeover|set-?up|cleaning|processing|run"
_BEFORE_A_UNIT = rf"\bin |[,/:=] ?|\b(?:{_TIMES})s? "
_STATED = re.compile(rf"(?:{_BEFORE_A_UNIT})({_UNITS})\b(?! \w)|\bin (seconds|minutes|min|hours|days)\b")
# Not the length of the plan, as in "next 5 days".
_MENTIONED = re.compile(rf"(?<![^\W_])(?<!\d )(?<!\d-)({_UNITS}|sekunden|minuten|minutos|minuti|stunden)(?![^\W_])")
_IN_ENGLISH = {"sekunden": "s", "minuten": "min", "minutos": "min", "minuti": "min", "stunden": "h"}
LONGEST_TITLE = 1000


def check_no_unit_in(titles: Sequence[Row], sheet: Sheet, time_unit: str, *, is_sure: bool = True) -> None:
    """A title that names another unit of time probably means the table's times, but not for sure.

    It is an error where it states a unit and the table surely has times in the plant's, and else a warning.
    """
    texts = {str(cell)[:LONGEST_TITLE]: sheet.place(row.number) for row in titles for cell in row.cells.values()}
    for text, place in (texts | {sheet.label: sheet.label}).items():
        said = _STATED.search(text.casefold())
        stated = time_unit_in(said[1] or said[2] if said else split_heading(text)[1] or text) or ""
        mentioned = [_IN_ENGLISH.get(word, word) for word in _MENTIONED.findall(text.casefold())]
        for unit in (stated, *mentioned):
            if unit not in ("week", "day") and seconds_in(unit) not in (None, seconds_in(time_unit)):
                remedy = f'If that is their unit, put it in the heading, as in "time ({unit})" or "from ({unit})".'
                if place == sheet.label:
                    warn(f"its name speaks of {unit}, but its times are read in {time_unit}. {remedy}", place)
                elif unit == stated and is_sure:
                    raise InputError(
                        f'"{text:.60}" stands with times that would be read in {time_unit}. {remedy}', place
                    )
                else:
                    warn(f'"{text:.60}" stands with times that are read in {time_unit}. {remedy}', place)
                break


def warn_of_data_in(titles: Sequence[Row], sheet: Sheet, header: Row, rows: Sequence[Row]) -> None:
    """A label with one value beside it, such as the date of printing, is no data."""
    for title in titles:
        cells = list(dict.fromkeys(title.cells.values()))
        is_wide = len(cells) >= min(3, max(len(header.cells), 2))
        has_values = is_wide and any(is_number(cell) or is_date(cell) for cell in cells)
        names = {at: cell for at, cell in title.cells.items() if len(cells) > 1 and not is_number(cell)}
        if has_values or any(row.cells.get(at) == cell for at, cell in names.items() for row in rows):
            remedy = "If it belongs to the table, move it below the headings."
            warn(
                f"this looks like data, but it is above the headings and not read. {remedy}", sheet.place(title.number)
            )
            return
