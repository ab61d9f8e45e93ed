"""Reading and writing xlsx. No formula is evaluated, and none is written."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from functools import lru_cache
from typing import Any

from dynsched.files.spreadsheets.sheets import Labelled, Sheet, Unreadable
from dynsched.problems.errors import InputError, InputWarning, printable

MAX_UNPACKED_MEGABYTES, MAX_PARTS = 50, 5000
SUFFIXES = (".xlsx", ".xlsm")
_OLD_OR_LOCKED = b"\xd0\xcf\x11\xe0"
_OTHER_SUFFIXES = (".xlsb", ".ods", ".fods", ".numbers")
_SAVE_AS_XLSX = "Open it, choose Save As, and pick the type Excel (.xlsx)."
_RECALCULATE = "Open the workbook in a spreadsheet, have it recalculated (Ctrl+Shift+F9 in LibreOffice), and save it."
_NOT_CALCULATED = Unreadable(f"this formula has no stored value. {_RECALCULATE}")
_CALCULATED_ON_OPENING = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")
_ESCAPED_SPACE = re.compile("_x000D_\n?|_x000A_|_x0009_")
_IN_A_FORMAT = re.compile(r'"([^"]*)"|\\(.)|\[\$([^\]-]*)[^\]]*\]|([%$€£])|\[[^\]]*\]|[_*].|(;)')
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]|\x00")  # or text that is not UTF-8, where no pattern can tell
_HIDDEN_ROW = re.compile(rb"""<(?:\w+:)?row\s[^<>]*hidden=["'](?:1|true)""")
WIDEST_COLUMN = 60

CellGrid = tuple[Sequence[str], Iterable[Sequence[Any]]]  # headings, then rows


class Workbook:
    def __init__(self, data: bytes, name: str) -> None:
        """`name` starts each sheet's label, and may be empty."""
        from openpyxl import load_workbook

        self._name = name
        with _damage_reported():
            unpacked = _unpacked(data)
            self._parts = zipfile.ZipFile(io.BytesIO(unpacked))
            self._values, self._formulas = (
                load_workbook(io.BytesIO(unpacked), read_only=True, data_only=values, keep_links=False)
                for values in (True, False)
            )
            # XlsxWriter asks for that, and stores 0 for each formula.
            parts = (name for name in self._parts.namelist() if name.endswith("workbook.xml"))
            self._is_uncalculated = any(_CALCULATED_ON_OPENING.search(self._parts.read(name)) for name in parts)
            self.titles: list[str] = [sheet.title for sheet in self._values.worksheets]

    def sheet(self, title: str) -> Sheet:
        label = ", ".join(filter(None, (self._name, f'sheet "{title}"')))
        with _damage_reported():
            # openpyxl tells of these only where it builds every cell, which has no bound.
            xml = self._parts.read(self._values[title]._worksheet_path)
            if _HIDDEN_ROW.search(xml):
                warnings.warn(f"{label} has hidden rows. They are read like the others.", InputWarning, stacklevel=2)
            lines = self._lines(title, label) if _FORMULA.search(xml) else self._plain_lines(title)
            sheet = Sheet.of(label, enumerate(lines, 1))
            sheet.spread(_bounds(found[1].decode()) for found in _MERGED.finditer(xml))
            return sheet

    def _plain_lines(self, title: str) -> Iterator[list[Any]]:
        """A sheet without formulas is read once, and not twice."""
        values = self._values[title]
        values.reset_dimensions()
        return ([_value(cell, None) for cell in cells] for cells in values.iter_rows())

    def _lines(self, title: str, label: str) -> Iterator[list[Any]]:
        values = self._values[title]
        formulas = self._formulas[title]
        # The size that a sheet declares may be wrong, in either direction.
        values.reset_dimensions()
        formulas.reset_dimensions()
        are_zero = []  # of each formula's result
        for cells, written in zip(values.iter_rows(), formulas.iter_rows(values_only=True), strict=True):
            line = [_value(cell, formula) for cell, formula in zip(cells, written, strict=True)]
            for at, cell in enumerate(cells):
                if cell.data_type in ("n", "d") and cell.value is not None and cell.value != written[at]:
                    are_zero.append(cell.value in (0, time(), timedelta()))
                    if are_zero[-1] and self._is_uncalculated:
                        line[at] = _NOT_CALCULATED
            yield line
        if are_zero and all(are_zero) and not self._is_uncalculated:
            text = f"{label}: every formula gives 0, as if none had been calculated. If that is wrong: {_RECALCULATE}"
            warnings.warn(text, InputWarning, stacklevel=2)


def _bounds(cells: str) -> tuple[range, range]:
    from openpyxl.utils import range_boundaries

    left, top, right, bottom = range_boundaries(cells)
    return range(top, bottom + 1), range(left - 1, right)


def _value(cell: Any, written: Any) -> Any:
    if cell.value is None:
        if written is not None and cell.data_type == "n":
            return _NOT_CALCULATED
        return None
    if cell.data_type == "e":
        return Unreadable(f"the cell shows the error {cell.value}. Correct its formula, or type the value.")
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format):  # a code, such as 0007
        return str(cell.value).zfill(len(cell.number_format))
    if type(cell.value) in (int, float) and abs(cell.value) < 1e15 and (unit := _unit_shown_by(cell.number_format)):
        return Labelled.of(cell.value, unit)
    return _ESCAPED_SPACE.sub("\n", cell.value) if isinstance(cell.value, str) else cell.value


@lru_cache(maxsize=256)
def _unit_shown_by(number_format: str) -> str | None:
    """The text that a format writes with a positive number."""
    text = ""
    for found in _IN_A_FORMAT.finditer(number_format[:255]):
        if found[5]:
            break
        text += "".join(filter(None, found.groups()))
    return text.strip(" ()[]-,.\u00a0") or None


def check_not_another_format(name: str) -> None:
    if (suffix := next((each for each in _OTHER_SUFFIXES if name.lower().endswith(each)), None)) is not None:
        raise InputError(f"a workbook in the format {suffix} cannot be read. {_SAVE_AS_XLSX}")


@contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions that it drops
            yield
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever a damaged part makes its parsers raise
        raise InputError(f"the workbook is damaged ({error!s:.80}). Open it and save it again as xlsx.") from None


def _unpacked(data: bytes) -> bytes:
    """The archive without compression. Each part is unpacked by steps, as its declared size may be false."""
    if data.startswith(_OLD_OR_LOCKED):
        raise InputError("the workbook has a password, or is in the old xls format. Save it as xlsx, unprotected.")
    if not data.startswith(b"PK"):
        raise InputError("this is not a workbook, whatever its name. Save it as xlsx, or name a CSV file .csv.")
    if b"opendocument" in data[:200]:
        raise InputError(f"this workbook is in the format .ods, whatever its name. {_SAVE_AS_XLSX}")
    plain = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as packed, zipfile.ZipFile(plain, "w") as unpacked:
        parts = [part for part in packed.infolist() if "/media/" not in part.filename]
        if len(parts) > MAX_PARTS or sum(part.file_size for part in parts) > MAX_UNPACKED_MEGABYTES * 2**20:
            text = f"the workbook unpacks to over {MAX_UNPACKED_MEGABYTES} MB or {MAX_PARTS} parts."
            raise InputError(f"{text} Copy the plant's tables to a new one.")
        for part in parts:
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise zipfile.BadZipFile("a kind of compression that xlsx does not have")
            with packed.open(part) as source, unpacked.open(part.filename, "w") as target:
                while chunk := source.read(2**20):
                    target.write(chunk)
    return plain.getvalue()


def workbook_bytes(sheets: Mapping[str, CellGrid]) -> bytes:
    from openpyxl import Workbook as NewWorkbook
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book, bold = NewWorkbook(write_only=True), Font(bold=True)
    for title, (columns, rows) in sheets.items():
        sheet, rows = book.create_sheet(title), list(rows)
        sheet.freeze_panes = "A2"
        for at, column in enumerate(columns):
            widest = max(_width(cell) for cell in (column, *(row[at] for row in rows[:200])))
            sheet.column_dimensions[get_column_letter(at + 1)].width = min(max(widest + 3, 9), WIDEST_COLUMN)
        sheet.append([_text_cell(sheet, column, bold) for column in columns])
        for row in rows:
            sheet.append([_cell(sheet, value) for value in row])
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()


def _width(cell: Any) -> int:
    return len(f"{cell:.6g}" if isinstance(cell, float) else str(cell))


def _cell(sheet: Any, value: Any) -> Any:
    if isinstance(value, datetime) and value.tzinfo is not None:
        value = value.isoformat(" ")  # a cell cannot hold a time zone
    return _text_cell(sheet, value) if isinstance(value, str) else value


def _text_cell(sheet: Any, text: str, font: Any = None) -> Any:
    from openpyxl.cell import WriteOnlyCell

    cell = WriteOnlyCell(sheet, printable(text))
    cell.data_type = "s"
    if text.startswith(("=", "+", "-", "@")):
        cell.quotePrefix = True  # so that it stays text when it is edited
    if font is not None:
        cell.font = font
    return cell
