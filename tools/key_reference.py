"""Writes docs/keys.md from the descriptions in dynsched/problems/. `make docs` runs this."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin

from dynsched.estimation.fits import Fit
from dynsched.files.spreadsheets.table_files import TableFile
from dynsched.problems.base import Table
from dynsched.problems.key_docs import keys_of, summary_of
from dynsched.problems.results import KINDS
from dynsched.result import Result

PAGE = Path(__file__).parents[1] / "docs" / "keys.md"
INTRODUCTION = """\
<!-- Written by tools/key_reference.py. Change the descriptions in dynsched/problems/, and run `make docs`. -->

# Every key

These are the tables of [problem and result files](files.md). Each is also a Python class with the same keys, and
`help()` and `dynsched schema` give the same descriptions. A "table of" something maps your own names to such values.
"""
TITLES = {
    "sequential": "Sequential plants",
    "control": "Control problems and processes",
    "network": "Networks",
    "campaigns": "Campaign plants",
    "planning": "Plans",
}

Tables = dict[type[Table], str]  # each with its first place in a file


def inner_tables(annotation: Any, place: str) -> Iterator[tuple[type[Table], str]]:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        yield from inner_tables(arguments[0], place)
    elif origin is dict:
        yield from inner_tables(arguments[1], f"{place}.NAME")
    elif origin is list:
        yield from inner_tables(arguments[0], f"{place}[N]")
    elif origin is not None:
        for each in arguments:
            yield from inner_tables(each, place)
    elif isinstance(annotation, type) and issubclass(annotation, Table):
        yield annotation, place


def collect(table: type[Table], place: str, seen: set[type[Table]]) -> Tables:
    """This table and those in it, but for the ones that an earlier section has."""
    if table in seen:
        return {}
    seen.add(table)
    found = {table: place}
    for key, field in table.model_fields.items():
        for inner, where in inner_tables(field.annotation, f"{place}.{key}".lstrip(".")):
            found |= collect(inner, where, seen)
    return found


def sections() -> dict[str, Tables]:
    seen: set[type[Table]] = set()
    # The control problem goes first, so that its section has the processes.
    by_kind = {kind: collect(KINDS[kind].problem, "", seen) for kind in dict.fromkeys(["control", *KINDS])}
    results = collect(Result, "", seen)
    for kind in KINDS.values():
        for key, entry in kind.lists.items():
            results |= collect(entry, f"{key}[N]", seen)
    problems = {TITLES[kind]: by_kind[kind] for kind in KINDS}
    others = {"Tables in other files": collect(TableFile, "", seen), "Results": results}
    return problems | others | {"Fits": collect(Fit, "", seen)}


def link(table: type) -> str:
    return f"[{table.__name__}](#{table.__name__.lower()})"


def describe(table: type[Table], place: str, shown: Tables) -> Iterator[str]:
    yield f"\n### {table.__name__}\n"
    yield summary_of(table) + (f" In a file: `{place}`." if place else "")
    fuller = [each for each in table.__subclasses__() if each in shown]
    if fuller:
        yield f"\nIt takes these keys of {link(fuller[0])}: {', '.join(f'`{key}`' for key in table.model_fields)}."
        return
    yield "\n| Key | Takes | Default | Meaning |\n|---|---|---|---|"
    for key in keys_of(table, link):
        default = {"required": "required", "optional": ""}.get(key.default, f"`{key.default}`")
        yield f"| `{key.name}` | {key.accepts} | {default} | {key.description} |"


def page() -> str:
    lines = [INTRODUCTION.rstrip()]
    for title, tables in sections().items():
        lines.append(f"\n## {title}")
        for table, place in tables.items():
            lines += describe(table, place, tables)
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
