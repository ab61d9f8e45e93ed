"""One plant as a clean file, its tables as cells, and ways to save them."""

import csv
import io
from datetime import datetime

import openpyxl

import dynsched as ds

HEAD = 'objective = "makespan"\nstart = 2027-03-01T06:00:00\n'
TABLES = {
    "routes": [
        ["product", "stage", "unit", "time", "setup", "storage", "cost"],
        ["Crème", 1, "R1", 1.5, 0.25, "NIS", 1250.5],
        ["Crème", 1, "R2", 2.125, None, "NIS", None],
        ["Crème", 2, "dryer", 1, None, None, None],
        ["wax", 1, "R1", 3, None, None, None],
    ],
    "orders": [
        ["name", "product", "batches", "release", "due", "weight"],
        [101, "Crème", 2, None, datetime(2027, 3, 15, 18, 30), 0.5],
        [102, "wax", 1, datetime(2027, 3, 13), None, None],
    ],
    "changeovers": [["From", "Crème", "wax"], ["Crème", None, 0.75], ["wax", 2, None]],
}
# 15 March 18:30 is 14 days and 12.5 hours after the start, and 13 March 00:00 is 12 days less 6 hours.
CLEAN = ds.SequentialPlant(
    objective="makespan",
    start=datetime(2027, 3, 1, 6),
    products={
        "Crème": {
            "stages": [
                {"unit": {"R1": {"time": 1.5, "setup": 0.25, "cost": 1250.5}, "R2": 2.125}, "storage": "NIS"},
                {"unit": "dryer", "time": 1},
            ]
        },
        "wax": {"stages": [{"unit": "R1", "time": 3}]},
    },
    orders=[
        {"name": "101", "product": "Crème", "batches": 2, "due": 348.5, "weight": 0.5},
        {"name": "102", "product": "wax", "release": 282},
    ],
    changeovers=[{"time": {"Crème": {"wax": 0.75}, "wax": {"Crème": 2}}}],
)


def meaning(plant):
    """All that a method sees of a sequential plant, however it was written."""
    table, units = plant.changeover_table(), plant.unit_names()
    keys = plant.model_dump(exclude={"products": {"__all__": "stages"}, "changeovers": True, "units": True})
    return keys | {
        "routes": {p: [{u: vars(step) for u, step in s.items()} for s in plant.route(p)] for p in plant.products},
        "changeovers": (table.plant_wide, {unit: table.listed(unit) for unit in units}),
        "calendars": {
            name: (unit.ready, unit.closed_periods(), unit.clean) for name, unit in plant.calendars().items()
        },
    }


def as_csv(rows, delimiter=",", **dialect):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, **dialect).writerows(rows)
    return text.getvalue()


def as_workbook(path, sheets, merged=()):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    for title, cells in merged:
        book[title].merge_cells(cells)
    book.save(path)
    return path


def with_tables(folder, head=HEAD, **tables):
    """A problem file that names a CSV file for each table. A table is its text, or its bytes."""
    for key, content in tables.items():
        (folder / f"{key}.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    (folder / "plant.toml").write_text("".join(f'{key} = "{key}.csv"\n' for key in tables) + head, encoding="utf-8")
    return folder / "plant.toml"
