"""A plant's orders, calendars and changeovers as they were read, for its author to look over."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from dynsched.problems.display import number
from dynsched.problems.plants import Plant
from dynsched.reporting.tables import Rows, tabulate

_DATES = ("release", "due", "deadline", "at")
MOST_CLOSURES_SHOWN = 4


def rules_of(plant: Plant) -> Iterator[Rows]:
    dated = ([_entry(plant, entry) for entry in getattr(plant, key, ())] for key in ("orders", "deliveries"))
    for entries in (*dated, _calendars(plant), _changeovers(plant)):
        columns, rows = tabulate((), [{key: cell for key, cell in entry.items() if cell} for entry in entries])
        yield columns, [[cell or "" for cell in row] for row in rows]


def _entry(plant: Plant, entry: Any) -> dict[str, str]:
    given = ((key, value) for key, value in entry if key in entry.model_fields_set and value is not None)
    return {key: plant.when(value) if key in _DATES else _text(value) for key, value in given}


def _text(value: str | float) -> str:
    return value if isinstance(value, str) else number(value)


def _calendars(plant: Plant) -> list[dict[str, str]]:
    rows = []
    for name in plant.unit_names():
        unit, row = plant.units.get(name), {"unit": name, "shifts": "; ".join(plant.shifts_of(name))}
        if unit is not None:
            closed = [plant.between(*period) for period in unit.closed_periods()]
            more = f"; and {len(closed) - MOST_CLOSURES_SHOWN} more" * (len(closed) > MOST_CLOSURES_SHOWN)
            row |= {
                "ready": plant.when(unit.ready) * bool(unit.ready),
                "closed": "; ".join(closed[:MOST_CLOSURES_SHOWN]) + more,
            }
        rows += [row] if unit is not None or row["shifts"] else []
    return rows


def _changeovers(plant: Plant) -> list[dict[str, str]]:
    """A row for what each entry changes from."""
    rows = []
    for entry in plant.changeovers:
        cells: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
        for key, before, after, value in entry.values():
            cells[before][f"{key} to"].append(f"{after} {number(value)}")
        for before, after in entry.forbidden:
            cells[before]["forbidden"].append(after)
        shared = {"changeover on": ", ".join(entry.unit or ["every unit"]), "method": entry.method or ""}
        rows += [
            shared | {"from": name} | {key: ", ".join(each) for key, each in row.items()} for name, row in cells.items()
        ]
    return rows
