"""Whatever is done to a file or an expression, the answer is a result or a clean error."""

import json
import math
import os
import random
import zipfile
from collections import defaultdict
from contextlib import suppress
from datetime import datetime

import openpyxl
import pytest
from folders import FORMAT_1
from marks import quick_first

import dynsched as ds
from dynsched.examples import example_text, examples
from dynsched.files.spreadsheets.template import template_bytes
from dynsched.problems.expressions import evaluate, names_in
from dynsched.problems.parser import parse, parse_conditions
from files.samples import TABLES, as_csv, with_tables

pytestmark = pytest.mark.filterwarnings("ignore::dynsched.InputWarning")
TRIES = int(os.environ.get("MUTATIONS", 40))  # for each sample; raise it to search further
STORED = sorted((FORMAT_1).glob("*.result.json"))
PIECES = [*(each.encode() for each in "\"'[]{}=,;.\n\t#-^(\\/:0 é"), b"\0", b"\xff", b"1e999", b"nan", b"99999999999"]
VALUES = [None, True, -1, 0, 0.5, 7, 1e308, -1e308, 10**400, 1e-320, "", " ", "x", "idle", "A", "1,5", "03/04/2027"]
VALUES += ["2027-03-02", "9999-12-31 24:00", "a.csv", "\ud800", [], [[]], [1], [[1, 2]], ["R1"], [{}], {}, {"max": 1}]
VALUES += [{"file": "a.csv"}, {"A": {"B": 1}}, {"": {}}, math.nan, math.inf]
CELLS = [each for each in VALUES if not isinstance(each, list | dict) and each not in ("\ud800", 10**400)]
CELLS += [datetime(2027, 3, 2), datetime(2027, 3, 2).time(), "=A1", "#REF!", "1:30", "[[1]]", "from", "unit", "a.b.c"]


def mutated_bytes(data, rng):
    for _ in range(rng.randint(1, 3)):
        at, length, source = rng.randrange(len(data) + 1), rng.choice([0, 1, 1, 5, 40]), rng.randrange(len(data) + 1)
        piece = rng.choice([b"", rng.choice(PIECES), rng.choice(PIECES), data[source : source + 12]])
        data = data[:at] + piece + data[at + length :]
    return data


def places(value):
    for key, each in value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ():
        yield value, key
        yield from places(each) if key != "collocation" else ()


def mutated_keys(keys, rng):
    keys = json.loads(json.dumps(keys))
    everywhere = list(places(keys))
    holder, key = rng.choice(everywhere)
    other, other_key = rng.choice(everywhere)
    copied = json.loads(json.dumps(other[other_key]))
    match rng.randrange(6):
        case 0:
            del holder[key]
        case 1:
            holder[key] = copied
        case 2 if isinstance(holder, dict):
            holder[str(other_key)] = copied
        case _:
            holder[key] = rng.choice(VALUES)
    return json.dumps(keys)


def reads_or_refuses(path):
    """A problem that is accepted must also survive its own result file."""
    try:
        problem = ds.load(path)
    except ds.InputError as error:
        message = str(error)
    else:
        message = f"{path}: {problem.outline()[0]}"
        assert type(problem)(**json.loads(json.dumps(problem.to_dict(), allow_nan=False))) == problem
    assert message.startswith(str(path))
    assert len(message.encode()) < 5000


@pytest.mark.parametrize("name", examples())
def test_toml_and_json(tmp_path, name):
    rng, text, keys = random.Random(name), example_text(name).encode(), ds.example(name).to_dict()
    for _ in range(TRIES // 2):
        (tmp_path / "a.toml").write_bytes(mutated_bytes(text, rng))
        reads_or_refuses(tmp_path / "a.toml")
        (tmp_path / "a.json").write_text(mutated_keys(keys, rng))
        reads_or_refuses(tmp_path / "a.json")


@pytest.mark.parametrize("delimiter", ",;")
@pytest.mark.parametrize("table", TABLES)
def test_csv(tmp_path, table, delimiter):
    rng, clean = random.Random(table), {key: as_csv(rows, delimiter).encode() for key, rows in TABLES.items()}
    for _ in range(3 * TRIES):
        reads_or_refuses(with_tables(tmp_path, **clean | {table: mutated_bytes(clean[table], rng)}))


@pytest.mark.parametrize("name", ["paint-shop", "three-stage"])
def test_workbooks(tmp_path, name):
    rng, clean, path = random.Random(name), tmp_path / "clean.xlsx", tmp_path / "a.xlsx"
    clean.write_bytes(template_bytes(ds.example(name)))
    for _ in range(TRIES // 4):
        path.write_bytes(mutated_bytes(clean.read_bytes(), rng))
        reads_or_refuses(path)
        with zipfile.ZipFile(clean) as source, zipfile.ZipFile(path, "w") as target:
            victim = rng.choice(source.namelist())
            for part in source.namelist():
                target.writestr(part, mutated_bytes(source.read(part), rng) if part == victim else source.read(part))
        reads_or_refuses(path)
        book = openpyxl.load_workbook(clean)
        for sheet in rng.sample(book.worksheets, 2):
            sheet.cell(rng.randint(1, sheet.max_row + 1), rng.randint(1, sheet.max_column + 1), rng.choice(CELLS))
        book.save(path)
        reads_or_refuses(path)


def test_shop_files(tmp_path):
    rng = random.Random(0)
    for name, text in [("a.txt", b"2 2\n0 3 1 2\n1 4 0 1\n"), ("a.fjs", b"1 3\n2 2 1 5 3 4 1 2 7\n")] * TRIES:
        (tmp_path / name).write_bytes(mutated_bytes(text, rng))
        reads_or_refuses(tmp_path / name)


@pytest.mark.parametrize("stored", quick_first(2, STORED), ids=lambda path: path.name)
def test_results(tmp_path, stored):
    rng, keys, verdicts = random.Random(stored.name), json.loads(stored.read_bytes()), set()
    for _ in range(2 * TRIES):
        (tmp_path / "a.json").write_text(mutated_keys(keys, rng))
        with suppress(ds.InputError):
            result = ds.load_result(tmp_path / "a.json")
            verification = ds.verify(result)
            assert verification.ok == (not verification.violations)
            assert "status" in str(result)
            result.report(tmp_path / "a.html")
            result.to_frame()
            verdicts.add(verification.ok)
    assert False in verdicts


@pytest.mark.parametrize("source", ["-(u + k) * A", "2 * exp(-E / (R * T))^0.5 - min(a, b, 1e-3)", "295 <= T <= 370"])
def test_expressions(source):
    rng, arithmetic = random.Random(source), defaultdict(lambda: lambda *_: 1.0)
    for _ in range(25 * TRIES):
        text, trees = mutated_bytes(source.encode(), rng).decode(errors="replace"), []
        with suppress(ds.InputError):
            trees.append(parse(text))
        with suppress(ds.InputError):
            trees += [side for each in parse_conditions(text) for side in (each.left, each.right)]
        for tree in trees:
            assert math.isfinite(evaluate(tree, dict.fromkeys(names_in(tree), 1.0), arithmetic))
