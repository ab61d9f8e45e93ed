"""A whole sequential plant as one workbook, with a sheet for each table."""

import warnings
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

from dynsched.files.spreadsheets.assembly import TABLE_KEYS
from dynsched.files.spreadsheets.cells import Holds, readings
from dynsched.files.spreadsheets.changeovers import QUANTITIES
from dynsched.files.spreadsheets.columns import RESOURCES, SETTINGS
from dynsched.files.spreadsheets.records import REMARKS, Reading, in_cell
from dynsched.files.spreadsheets.sheets import Row, Sheet, column_letter, folded, name_in, split_heading
from dynsched.files.spreadsheets.workbooks import Workbook
from dynsched.problems.errors import InputError, InputWarning, Place, suggest

SETTINGS_SHEET = "plant"
_MATRICES = {f"changeover {quantity}": quantity for quantity in QUANTITIES}
_SHEETS = (SETTINGS_SHEET, *(key for key in TABLE_KEYS if key != "deliveries"), *_MATRICES)
_SPELLINGS = {spelling: name for name in _SHEETS for spelling in (name, f"{name}s", name.removesuffix("s"))}
_SPELLINGS |= {"settings": SETTINGS_SHEET, "process": "processes"}


def read_plant(data: bytes, overrides: Mapping[str, Any]) -> tuple[dict[str, Any], dict[Place, str]]:
    """The plant's keys, with a sheet wherever a file would name a table, and the cells that its settings are in."""
    book, sheets = Workbook(data, ""), dict[str, Sheet]()
    for title in book.titles:
        if (name := _SPELLINGS.get(folded(title))) in sheets:
            raise InputError(f'two sheets hold the {name}. Merge them, or start the name of "{title}" with #.')
        if name is not None:
            sheets[name] = book.sheet(title)
    others = [title for title in book.titles if folded(title) not in _SPELLINGS]
    of_steps = _insert_sheets_of_steps(sheets.get("resources", Sheet("")), others, book)
    for title in others:
        if title not in of_steps and not title.startswith("#") and folded(title) not in (*REMARKS, "help", "readme"):
            _pass_over(title, book)
    if "routes" not in sheets:
        raise InputError('no sheet is named "routes". Add one; `dynsched template plant.xlsx` writes a pattern.')
    keys, origins = _settings(sheets.pop(SETTINGS_SHEET, Sheet("")), overrides)
    if str(keys.get("kind", "sequential")).lower() != "sequential":
        raise InputError("only a sequential plant can be one workbook. Write this one in TOML.", origins["kind",])
    changeovers: list[Any] = [sheets.pop("changeovers")] if "changeovers" in sheets else []
    changeovers += [{quantity: sheets.pop(name)} for name, quantity in _MATRICES.items() if name in sheets]
    return keys | sheets | ({"changeovers": changeovers} if changeovers else {}), origins


def _insert_sheets_of_steps(resources: Sheet, titles: list[str], book: Workbook) -> set[str]:
    """Put each sheet that a limit or a price names into that cell. Gives their titles."""
    if (table := resources.split(RESOURCES.knows)) is None:
        return set()
    header, rows = table
    columns = [
        at for at, cell in header.cells.items() if (found := RESOURCES.find(str(cell))) and found.holds is Holds.STEPS
    ]
    by_folded, named = {folded(title): title for title in titles}, set()
    for row in rows:
        for at in columns:
            cell = row.cells.get(at)
            if isinstance(cell, str) and not readings(cell) and (title := by_folded.get(folded(cell))):
                row.cells[at] = book.sheet(cell if cell in titles else title)
                named.add(cell if cell in titles else title)
    return named


def _pass_over(title: str, book: Workbook) -> None:
    """A sheet that may be a misnamed table is an error, as the plant would lose its rules."""
    remedy = "To have it skipped, start its name with #."
    alike = [name for name in _SHEETS if name.removesuffix("s") in folded(title).split() or name in folded(title)]
    if close := get_close_matches(folded(title), _SHEETS, n=1, cutoff=0.75) or alike:
        raise InputError(f'unknown sheet. Did you mean "{close[0]}"? {remedy}', f'sheet "{title}"')
    warnings.warn(f'sheet "{title}" is no table of a plant, and is not read. {remedy}', InputWarning, stacklevel=2)


def _settings(sheet: Sheet, overrides: Mapping[str, Any]) -> tuple[dict[str, Any], dict[Place, str]]:
    """A row for each key, with its value beside it."""
    rows, columns = _below_the_title(sheet)
    key_at, value_at, unit_at = (columns.get(name, -1) for name in ("key", "value", "unit"))
    cells, origins = {}, dict[Place, str]()
    for row in (row for row in rows if key_at in row.cells or value_at in row.cells):
        with in_cell(sheet.place(row.number)):
            heading = name_in(row.cells.get(key_at, ""))
            if heading.startswith("#"):
                continue
            if (column := SETTINGS.find(heading)) is None:
                raise InputError(f'unknown key "{heading}". {suggest(folded(heading), SETTINGS.named)}')
            if column.path in origins:
                raise InputError(f"{heading} has a row already. Keep one.")
            if stray := sorted(row.cells.keys() - columns.values()):
                raise InputError(
                    f'column {column_letter(stray[0])} is not read. Put the whole value in one cell, or head it "note".'
                )
        origins[column.path] = f"{sheet.place(row.number)} ({heading})"
        if value_at in row.cells:
            cells[column.path[0]] = (
                row.cells[value_at],
                column.holds,
                str(row.cells.get(unit_at, "")) or split_heading(heading)[1],
            )
    unit = overrides.get("time_unit", cells.get("time_unit", "h")[0])
    style = Reading(str(unit)).style(sheet, (cell for cell, _, _ in cells.values()))
    keys = {}
    for key, written in cells.items():
        with in_cell(origins[key,]):
            keys[key] = style.read(*written)
    return keys, {place: cell for place, cell in origins.items() if place[0] not in overrides}


def _below_the_title(sheet: Sheet) -> tuple[list[Row], dict[str, int]]:
    """The rows, and the columns that may hold something, by their headings. The header may be left out."""
    for number, row in enumerate(sheet.rows):
        columns = {folded(str(cell)).replace("setting", "key"): at for at, cell in row.cells.items()}
        if "key" in columns:
            known = {
                name: at for name, at in columns.items() if name in ("key", "value", "unit") or Reading().ignores(name)
            }
            return sheet.rows[number + 1 :], {"value": columns["key"] + 1} | known
    for number, row in enumerate(sheet.rows):
        if len(set(row.cells.values())) > 1:
            return sheet.rows[number:], {"key": min(row.cells), "value": min(row.cells) + 1}
    return [], {}
