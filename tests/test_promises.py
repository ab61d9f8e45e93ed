"""What every later release must keep: the files of format 1, and the public names, arguments and flags.

The files in format_1/ never change. public.json only grows: `python tests/test_promises.py` adds what is new to it.
"""

import inspect
import json
from pathlib import Path

import pytest
import typer
from files.samples import meaning
from public_api import MEMBERS

import dynsched as ds
from dynsched.cli import app
from dynsched.problems.base import Table
from dynsched.problems.results import KINDS
from dynsched.scheduling.registry import METHODS

STORED, PINNED = Path(__file__).parent / "format_1", Path(__file__).parent / "public.json"
# A file for each kind, one with phases, events, tables and indexed names, one with limits and prices in steps,
# one with uncertain parameters, a replan with a backlog in local time, and one with curing, cleaning and linked orders.
NAMES = [*KINDS, "hand-over", "utilities", "uncertain", "local-time", "plant-rules"]


def holds(keys, stored):
    """All that was stored is still there. A later release may add keys."""
    if isinstance(stored, dict):
        return all(key in keys and holds(keys[key], value) for key, value in stored.items())
    if isinstance(stored, list):
        return len(keys) == len(stored) and all(map(holds, keys, stored))
    return keys == stored


@pytest.mark.parametrize("kind", NAMES)
def test_a_stored_result_opens_whole_and_verifies(kind):
    path = STORED / f"{kind}.result.json"
    result = ds.load_result(path)
    assert holds(result.to_dict(), json.loads(path.read_bytes()))
    assert result.holds_work
    assert ds.verify(result).violations == []


@pytest.mark.parametrize("kind", NAMES)
def test_a_stored_problem_is_still_the_one_that_its_result_answers(kind):
    assert ds.load(STORED / f"{kind}.toml") == ds.load_result(STORED / f"{kind}.result.json").problem


def test_a_stored_workbook_is_still_its_plant():
    def comparable(path):
        keys = meaning(ds.load(path))
        return json.dumps(keys["routes"], default=lambda process: process.digest), keys | {"routes": None}

    assert comparable(STORED / "sequential.xlsx") == comparable(STORED / "sequential.toml")


def arguments(function):
    """A place for each argument that can be given by its place, and a default for each that has one."""
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        default = "" if each.default is each.empty else f"={each.default!r}"
        yield f"{each.name}{default}" + (f" at {place}" if each.kind < each.VAR_POSITIONAL else "")


def public():
    found = {f"methods for {kind}": list(methods) for kind, methods in METHODS.items()}
    for name in ds.__all__:
        thing = getattr(ds, name)
        is_table = inspect.isclass(thing) and issubclass(thing, Table)
        found[name] = list(thing.model_fields if is_table else () if inspect.isclass(thing) else arguments(thing))
    for owner, names in MEMBERS.items():
        for name in names.split():
            member = getattr(owner, name, None)
            if member is not None or name in inspect.get_annotations(owner):
                found[f"{owner.__name__}.{name}"] = list(arguments(member)) if inspect.isroutine(member) else []
    for name, command in typer.main.get_command(app).commands.items():
        found[f"dynsched {name}"] = [flag for each in command.params for flag in (*each.opts, *each.secondary_opts)]
    return found


def test_nothing_public_has_gone_or_changed():
    now = public()
    for name, parts in json.loads(PINNED.read_bytes()).items():
        assert set(parts) <= set(now[name]), name


def test_all_that_is_public_is_pinned():
    pinned = json.loads(PINNED.read_bytes())
    assert [name for name, parts in public().items() if name not in pinned or set(parts) - set(pinned[name])] == []


if __name__ == "__main__":
    pinned = json.loads(PINNED.read_bytes())
    for name, parts in public().items():
        pinned[name] = list(dict.fromkeys([*pinned.get(name, []), *parts]))
    PINNED.write_text("{\n" + ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in pinned.items()) + "\n}\n")
