"""What a cell says, given what its column holds."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from enum import Enum, auto
from typing import Any

from dynsched.files.spreadsheets.sheets import Labelled, Sheet, name_in
from dynsched.files.syntax import parse_json
from dynsched.problems.dates import looks_like_date, seconds_in
from dynsched.problems.errors import InputError

DECIMAL_MARKS = (".", ",")
_OTHER = {".": ",", ",": "."}
_PLAIN = {mark: re.compile(rf"[+-]?(\d+[{mark}]?\d*|[{mark}]\d+)([eE][+-]?\d+)?") for mark in DECIMAL_MARKS}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{_OTHER[mark]} '\u2019])\d{{3}}(\1\d{{3}})*([{mark}]\d*)?")
    for mark in DECIMAL_MARKS
}
_HOURS_AND_MINUTES = re.compile(r"(\d{1,5}):([0-5]\d)(?::([0-5]\d))?")
_WITH_A_UNIT = re.compile(r"([\d.,]{1,30}) ?([a-z]{1,7})\.?", re.IGNORECASE)
_HOURS_THEN_MINUTES = re.compile(r"(\d{1,5}) ?h(?:rs?)? ?([0-5]?\d(?= ?m)|[0-5]\d) ?(?:m|mins?)?", re.IGNORECASE)
_HOUR_OF_A_DAY = re.compile(r".*:.*|\d\d?h(\d\d)?", re.DOTALL)
_DIGITS_OF_A_DATE = re.compile(r"20\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_FILE_NAME = re.compile(r"\.(csv|tsv|txt|xlsx|xlsm)$", re.IGNORECASE)
_IN_MINUTES_AND_SECONDS = re.compile(r"(in )?m(m|in)?:s(s|ec)?", re.IGNORECASE)
_PER = re.compile(r"(?:/|\bper\b) ?(\w{1,20})\.?$", re.IGNORECASE)
_A_COUNT = re.compile(r"(max\.? )?(batch(es)?|lots?|runs?|charges?|no\.?|nr\.?|#|n|x|max)", re.IGNORECASE)
CURRENCY = re.compile(r"[$€£¥]|\b(?:EUR|USD|GBP|CHF)\b")
DASHES = ("-", "\u2013", "\u2014")  # stand for an empty cell
_FLAGS = dict.fromkeys(("true", "yes", "y", "x", "1"), True) | dict.fromkeys(("false", "no", "n", "0"), False)
_SERIAL_OF_2000, _SERIAL_OF_2100 = 36526, 73051  # how a spreadsheet counts days
_NO_DATE = datetime(1900, 1, 1)  # what databases write for none
_FIRST_REAL_DATE = datetime(1950, 1, 1)


class Holds(Enum):
    NAME = auto()
    FLAG = auto()
    NUMBER = auto()
    PER_TIME = auto()  # money for each unit of time
    BATCHES = auto()  # a count, where a planner might think of a time or an amount
    DURATION = auto()
    MOMENT = auto()  # a time or a date
    DATE = auto()
    HOUR = auto()  # of the day that another column has
    POINTS = auto()
    EXPRESSION = auto()
    STEPS = auto()  # a number, or the sheet or the file that has steps


NUMERIC = (Holds.NUMBER, Holds.PER_TIME, Holds.BATCHES, Holds.DURATION, Holds.MOMENT, Holds.EXPRESSION, Holds.STEPS)


def readings(text: str) -> dict[str, float]:
    """A number's value with each decimal mark that it could have."""
    text = " ".join(text.replace("\u2212", "-").split())
    if len(text) > 60:  # no number is this long, and the patterns would be slow
        return {}
    found = {}
    for mark in DECIMAL_MARKS:
        if grouped := _GROUPED[mark].fullmatch(text):
            found[mark] = float(text.replace(grouped[1], "").replace(mark, "."))
        elif _PLAIN[mark].fullmatch(text):
            found[mark] = float(text.replace(mark, "."))
    return found


def time_unit_in(bracket: str | None) -> str | None:
    """`min` from `in min.` or `min/batch`. None where the bracket gives no unit, as in `hh:mm` or `max`."""
    unit = (bracket or "").casefold().removeprefix("in ").removesuffix("/batch").strip(". ")
    return None if unit in ("", "max") or ":" in unit else unit


def time_past_a_day(cell: datetime) -> timedelta | None:
    """What a cell holds that is formatted as h:mm, and has over 24 hours."""
    return cell - datetime(1899, 12, 31) if cell.tzinfo is None and cell < datetime(1900, 2, 28) else None


def marks_shown_by(cells: Iterable[Any]) -> set[str]:
    """The decimal marks of those numbers that can be read in only one way."""
    texts = {cell for cell in cells if isinstance(cell, str)}
    return {mark for found in map(readings, texts) if len(found) == 1 for mark in found}


@dataclass(frozen=True)
class Style:
    """How one table writes its numbers, and what the plant counts time in."""

    marks: set[str]  # that the table is known to use
    delimiter: str | None
    time_unit: str

    def read(self, cell: Any, holds: Holds, bracket: str | None = None) -> Any:
        """`bracket` is the unit that the heading gives."""
        match holds:
            case Holds.NAME:
                return name_in(cell)
            case Holds.FLAG:
                return _flag(cell)
            case Holds.NUMBER:
                return self._number(CURRENCY.sub("", cell, 1).strip() or cell if isinstance(cell, str) else cell)
            case Holds.PER_TIME:
                return self._per_time(cell, bracket)
            case Holds.BATCHES:
                return self._batches(cell, bracket)
            case Holds.DURATION:
                return self._duration(cell, bracket)
            case Holds.MOMENT:
                return _real_date(cell) if looks_like_date(cell) else self._time(cell, bracket)
            case Holds.DATE:
                return cell if isinstance(cell, date) else name_in(cell)
            case Holds.HOUR:
                return cell
            case Holds.POINTS:
                return _points(name_in(cell))
            case Holds.EXPRESSION:
                if isinstance(cell, str) and not readings(cell):
                    return cell
                return self._number(cell)
            case Holds.STEPS:
                return self._number_or_source(cell)

    def _per_time(self, cell: Any, bracket: str | None) -> float:
        """The unit of time follows a slash or `per`, in the cell, its format or its heading."""
        texts = [cell if isinstance(cell, str) else "", cell.unit if isinstance(cell, Labelled) else "", bracket or ""]
        units = [found[1] for found in map(_PER.search, texts) if found]
        value: float = self.read(_PER.sub("", cell) if isinstance(cell, str) else cell, Holds.NUMBER)
        if units and (seconds_in(units[0]) is None or len({seconds_in(unit) for unit in units}) > 1):
            raise InputError(f'this is a cost for each unit of time, and not for each "{units[-1]}". Multiply it out.')
        return value / self._converted(1.0, units[0]) if units else value

    def _batches(self, cell: Any, bracket: str | None) -> float:
        if isinstance(cell, str) and (found := _WITH_A_UNIT.fullmatch(cell)):
            cell, bracket = found.groups()
        unit = cell.unit if isinstance(cell, Labelled) else bracket
        if unit and not _A_COUNT.fullmatch(unit.strip()):
            raise InputError(f'this counts batches, and not "{unit}". Give the number of batches.')
        return self._number(cell)

    def _number_or_source(self, cell: Any) -> Any:
        if isinstance(cell, Sheet) or (isinstance(cell, str) and _FILE_NAME.search(cell)):
            return cell
        if isinstance(cell, str) and not readings(cell):
            raise InputError(f'"{cell:.60}" is not a number. Give the number alone, or name a sheet or file of steps.')
        return self._number(cell)

    def _number(self, cell: Any) -> float:
        if isinstance(cell, date | time | timedelta):
            raise InputError(f"the spreadsheet has made a date or time of this ({cell}). Format it as a number.")
        if isinstance(cell, int | float) and not isinstance(cell, bool) and abs(cell) < 1e308:
            return float(cell)
        text = str(cell) if isinstance(cell, bool) else name_in(cell)
        found = readings(text)
        if not found or not all(map(math.isfinite, found.values())):
            raise InputError(f'"{text:.60}" is not a number. Give the number alone, or leave the cell empty.')
        if len(set(found.values())) == 1:
            return next(iter(found.values()))
        if len(self.marks) == 1:
            return found[next(iter(self.marks))]
        # Commas between cells go with a decimal point, and semicolons with a decimal comma.
        usual = {",": ".", ";": ","}.get(self.delimiter or "")
        if not self.marks and usual is not None and usual in text:
            return found[usual]
        low, high = sorted(found.values(), key=abs)
        raise InputError(
            f'"{text}" is ambiguous: it could be {low:g} or {high:g}. Add a last 0 to a decimal, leave out the '
            'separator of thousands, or give this table decimal = "." or ",".'
        )

    def _duration(self, cell: Any, bracket: str | None) -> float:
        if bracket is not None and _IN_MINUTES_AND_SECONDS.fullmatch(bracket):
            return self._converted(self._seconds(cell), "s")
        bracket = time_unit_in(bracket)
        if isinstance(cell, Labelled) and seconds_in(shown := time_unit_in(cell.unit) or ""):
            if bracket is not None and seconds_in(bracket) != seconds_in(shown):
                raise InputError(f'the cell is formatted in "{shown}", and its heading says "{bracket}". Correct one.')
            bracket = shown
        elif isinstance(cell, datetime) and (length := time_past_a_day(cell)) is not None:
            cell = length
        elif isinstance(cell, str) and (found := _WITH_A_UNIT.fullmatch(cell)) and seconds_in(found[2]):
            cell, bracket = found.groups()
        elif isinstance(cell, str) and (found := _HOURS_THEN_MINUTES.fullmatch(cell)):
            cell = timedelta(hours=int(found[1]), minutes=int(found[2]))
        elif isinstance(cell, time):
            cell = timedelta(hours=cell.hour, minutes=cell.minute, seconds=cell.second, microseconds=cell.microsecond)
        elif isinstance(cell, str) and (found := _HOURS_AND_MINUTES.fullmatch(cell)):
            if found[3] is None and (seconds_in(bracket or self.time_unit) or 0) < 3600:
                raise InputError(f'"{cell}" could be hours and minutes, or minutes and seconds. Write h:mm:ss.')
            cell = timedelta(hours=int(found[1]), minutes=int(found[2]), seconds=int(found[3] or 0))
        if isinstance(cell, timedelta):
            return self._converted(cell.total_seconds(), "s")
        return self._converted(self._number(cell), bracket or self.time_unit)

    def _seconds(self, cell: Any) -> float:
        """Under the heading mm:ss. A spreadsheet takes a typed 45:00 for hours."""
        if isinstance(cell, str) and (found := _HOURS_AND_MINUTES.fullmatch(cell)) and found[3] is None:
            return 60 * int(found[1]) + int(found[2])
        if isinstance(cell, int | float) or (isinstance(cell, str) and readings(cell)):
            return 60 * self._number(cell)
        seconds = replace(self, time_unit="s")._duration(cell, None)
        if seconds >= 3600 and seconds % 60 == 0 and not isinstance(cell, str):
            raise InputError(f"the heading says mm:ss, but the cell holds {seconds / 3600:g} hours. Write 0:45:00.")
        return seconds

    def _converted(self, value: float, unit: str) -> float:
        if unit.casefold() == self.time_unit.casefold():
            return value
        given, wanted = seconds_in(unit), seconds_in(self.time_unit)
        if given is None or wanted is None:
            raise InputError(f'a time in "{unit}" cannot be turned into "{self.time_unit}". Use s, min, h, d or week.')
        return value * given / wanted

    def _time(self, cell: Any, bracket: str | None) -> float:
        if isinstance(cell, time) or (isinstance(cell, str) and _HOUR_OF_A_DAY.fullmatch(cell)):
            raise InputError(f'"{cell!s:.60}" gives no day. Write a date as 2027-03-01 06:00, or a time as a number.')
        value = self._duration(cell, bracket)
        is_serial = (seconds_in(self.time_unit) or 0) >= 3600 and _SERIAL_OF_2000 < value < _SERIAL_OF_2100
        if is_serial or _DIGITS_OF_A_DATE.fullmatch(f"{value:.15g}"):
            raise InputError(f"{value:.15g} looks like a date that has lost its format. Write it as 2027-03-01 06:00.")
        return value


def _real_date(cell: Any) -> Any:
    """A number that is typed into a cell for dates counts days from 1900."""
    if isinstance(cell, datetime) and cell.tzinfo is None and _NO_DATE < cell < _FIRST_REAL_DATE:
        remedy = "Write a whole date, or format the cell as a number and type it again."
        raise InputError(f"the cell is formatted as a date, so its number has become {cell:%Y-%m-%d}. {remedy}")
    return cell


def _flag(cell: Any) -> bool:
    word = str(cell) if isinstance(cell, bool) else name_in(cell)
    if word.casefold() not in _FLAGS:
        raise InputError(f'"{word:.60}" is neither yes nor no. Write one of them.')
    return _FLAGS[word.casefold()]


def _points(text: str) -> Any:
    try:
        return parse_json(text)
    except InputError:
        raise InputError(f'"{text:.60}" is not a list of points. Write [[1.5, 40], [3, 25]].') from None
