"""The CSV files and sheets that a problem names."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from dynsched.files.spreadsheets import workbooks
from dynsched.files.spreadsheets.cells import DECIMAL_MARKS
from dynsched.files.spreadsheets.delimited import read_csv
from dynsched.files.spreadsheets.records import Reading, in_cell
from dynsched.files.spreadsheets.sheets import IsHeading, Sheet, folded
from dynsched.files.spreadsheets.workbooks import Workbook
from dynsched.files.text import MAX_MEGABYTES, decode, read_bytes
from dynsched.problems.base import Names, Table, one_of
from dynsched.problems.errors import InputError, Place, suggest

MAX_TABLES = 1000
TEXT_SUFFIXES = (".csv", ".tsv", ".txt")


class TableFile(Table):
    """A CSV file or a sheet that stands in place of a table of the problem."""

    file: str = Field(description="The path of a CSV file or a workbook, from the folder of the problem file.")
    sheet: str | None = Field(
        default=None,
        description="The sheet of a workbook. By default its only sheet, or the one that is named as the key is.",
    )
    encoding: str | None = Field(
        default=None, description='The code page of a CSV file that is neither Unicode nor Western, such as `"cp1250"`.'
    )
    decimal: Annotated[str, one_of(*DECIMAL_MARKS)] | None = Field(
        default=None, description="The decimal mark, where the table does not show it."
    )
    ignore: Names = Field(
        default=[],
        description="The columns to skip. A column is skipped anyway if it is called `note` or `comment`, or starts "
        "with `#`.",
    )
    columns: dict[str, str] = Field(
        default={},
        description='What the headings of the table stand for, as in `{ Auftrag = "name", Dauer = "time (min)" }`.',
    )
    column: str | None = Field(
        default=None,
        description="For a resource's `limit` or `price`: the heading or the letter of the column of values. By "
        "default the only column with numbers, or the one that is headed as the key is.",
    )


class TableFiles:
    def __init__(self, folder: Path, reading: Reading) -> None:
        self._folder = folder
        self._reading = reading
        self._workbooks: dict[Path, Workbook] = {}
        self._megabytes = 0.0
        self.paths: list[Path] = []

    def open(self, source: Any, is_heading: IsHeading | None, *place: str | int) -> tuple[Sheet, Reading]:
        if isinstance(source, Sheet):
            return source, self._reading
        try:
            table = TableFile(file=source) if isinstance(source, str) else TableFile(**source)
        except InputError as error:
            raise error.under(*place) from None
        if table.column is not None:
            raise InputError("only a resource's limit or price has a column to choose. Remove this.", *place, "column")
        is_series = "tables" in place or (place[0] == "resources" and len(place) > 1)
        renamed = _renamed(table.columns, None if is_series else is_heading, place)
        reading = replace(self._reading, decimal=table.decimal, ignore=table.ignore, renamed=renamed)
        path = self._counted(table.file, place)
        with in_cell(table.file):
            workbooks.check_not_another_format(path.name)
        if path.suffix.lower() in (*workbooks.SUFFIXES, ".xls"):
            return self._sheet(path, table, str(place[-1] if is_series else place[0])), reading
        if path.suffix.lower() not in TEXT_SUFFIXES:
            raise InputError(f'found "{table.file:.60}". Give the keys here, or name a .csv or .xlsx file.', *place)
        if table.sheet is not None:
            raise InputError("a CSV file has no sheets. Remove this.", *place, "sheet")
        with in_cell(table.file):
            text = decode(read_bytes(path), table.file, table.encoding)
        sheet = read_csv(text, table.file, is_heading and (lambda heading: is_heading(reading.ours(heading))))
        if not sheet.rows:
            raise InputError("the file is empty. Give it a header row, or do without it.", table.file)
        return sheet, reading

    def _counted(self, name: str, place: Place) -> Path:
        path = self._folder / name.replace("\\", "/")
        self.paths.append(path)
        if os.path.isfile(path):
            self._megabytes += path.stat().st_size / 2**20
        if len(self.paths) > MAX_TABLES or (len(self.paths) > 1 and self._megabytes > 2 * MAX_MEGABYTES):
            text = f"a problem names at most {MAX_TABLES} tables, of {2 * MAX_MEGABYTES} MB in all. Merge them."
            raise InputError(text, *place)
        return path

    def _sheet(self, path: Path, table: TableFile, key: str) -> Sheet:
        with in_cell(table.file):
            if path not in self._workbooks:
                self._workbooks[path] = Workbook(read_bytes(path), table.file)
            title = _choose_sheet(self._workbooks[path].titles, table.sheet, key)
        return self._workbooks[path].sheet(title)


def _renamed(columns: dict[str, str], is_heading: IsHeading | None, place: Place) -> dict[str, str]:
    for theirs, ours in columns.items():
        if is_heading is None:
            raise InputError("this table has no headings to map. Remove this.", *place, "columns")
        if not is_heading(ours):
            remedy = f'Write "{ours:.60}" = "{theirs}".' if is_heading(theirs) else "Name one, or list this in ignore."
            raise InputError(f'"{ours:.60}" is no column of this table. {remedy}', *place, "columns", theirs)
    return {folded(theirs): ours for theirs, ours in columns.items()}


def _choose_sheet(titles: list[str], asked: str | None, key: str) -> str:
    """The sheet that is asked for, or else the only one, or else the one that is called as the key is."""
    if asked is None and len(titles) == 1:
        return titles[0]
    if asked in titles:
        return asked
    if title := next((each for each in titles if folded(each) == folded(asked or key)), None):
        return title
    remedy = f'Name one, as in {{ file = "...", sheet = "..." }}. {suggest(asked or key, titles)}'
    raise InputError(f'no sheet is named "{asked or key}". {remedy}')
