"""The keys of a plant that its outline has no column for, as they were read. A new key appears here by itself."""

from collections.abc import Iterator
from typing import Any

from dynsched.problems.base import Table
from dynsched.problems.display import number
from dynsched.problems.network_tasks import NetworkTask
from dynsched.problems.plants import Plant
from dynsched.problems.stages import Stage
from dynsched.reporting.tables import Rows

MOST_ENTRIES_SHOWN = 6  # of a list

# What the outline and the other tables show already.
_SHOWN_OF_ENTRY = {"stages", "batches", "inputs", "outputs", "rate", "batch"}
_SHOWN_OF_WORK = {"unit", "time", "size", "process", "parameters", "setup", "load", "unload", "transfer"}


def further_keys(plant: Plant) -> Rows:
    rows = [[place, _assignments(keys)] for place, keys in _places(plant) if keys]
    return ["table", "further keys"], rows


def _places(plant: Plant) -> Iterator[tuple[str, dict[str, Any]]]:
    yield (
        "resources",
        {name: each for name, each in getattr(plant, "resources", {}).items() if not isinstance(each, Table)},
    )
    for table in ("products", "materials", "tanks"):
        for name, entry in getattr(plant, table, {}).items():
            yield f"{table}.{name}", _written(entry, _SHOWN_OF_ENTRY)
            for place, stage in enumerate(getattr(entry, "stages", ()), 1):
                yield from _work(f"{table}.{name}, stage {place}", stage)
    for name, task in getattr(plant, "tasks", {}).items():
        yield from _work(f"tasks.{name}", task)


def _work(place: str, work: Stage | NetworkTask) -> Iterator[tuple[str, dict[str, Any]]]:
    yield place, _written(work, _SHOWN_OF_WORK | _SHOWN_OF_ENTRY)
    for unit, own in work.unit.items():
        yield f"{place} on {unit}", _written(own, _SHOWN_OF_WORK)


def _written(table: Table, shown: set[str]) -> dict[str, Any]:
    return table.model_dump(mode="json", exclude=shown, exclude_unset=True, exclude_none=True)


def _assignments(keys: dict[str, Any]) -> str:
    return ", ".join(f"{key} = {_value(value)}" for key, value in keys.items())


def _value(value: Any) -> str:
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int | float):
        return number(value)
    if isinstance(value, dict):
        return f"{{ {_assignments(value)} }}"
    if isinstance(value, list):
        entries = [_value(each) for each in value[:MOST_ENTRIES_SHOWN]]
        if len(value) > MOST_ENTRIES_SHOWN:
            entries.append(f"and {len(value) - MOST_ENTRIES_SHOWN} more")
        return f"[{', '.join(entries)}]"
    return str(value)
