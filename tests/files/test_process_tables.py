"""Lookup tables from CSV files and sheets, and workbooks with the whole of a process."""

import openpyxl
import pytest

import dynsched as ds
from dynsched.files.spreadsheets.template import template_bytes

PROBLEM = """kind = "control"
maximize = "x"
[process]
duration = 2
tables.inflow = { file = "%s" }
states.x = { initial = 0, rate = "inflow(t)" }
"""


def loaded(folder, name):
    (folder / "a.toml").write_text(PROBLEM % name)
    return ds.load(folder / "a.toml")


@pytest.mark.parametrize(
    "text",
    [
        "t,F\n0,1\n0.5,2.5\n2,0\n",
        "0,1\n5.0E-01,2.5\n2,0\n",
        "Logger 7\nt;F;remark\n0;1;start\n0,5;2,5\n2;0\n\n",
        "time_min,F\n0,1\n30,2.5\n120,0\n",
        "t (min),F (kg/h)\n0,1\n30,2.5\n120,0\n",
    ],
)
def test_a_table_comes_from_the_first_two_columns(tmp_path, text):
    (tmp_path / "inflow.csv").write_text(text)
    table = loaded(tmp_path, "inflow.csv").process.tables["inflow"]
    assert (table.x, table.y) == ([0, 0.5, 2], [1, 2.5, 0])


def test_a_result_holds_the_numbers_of_a_sheet(tmp_path):
    book = openpyxl.Workbook()
    for row in [("t", "F"), (0, 1), (2, 3)]:
        book.active.append(row)
    book.save(tmp_path / "inflow.xlsx")
    ds.solve(loaded(tmp_path, "inflow.xlsx")).save(tmp_path / "result.json")
    (tmp_path / "inflow.xlsx").unlink()
    result = ds.load_result(tmp_path / "result.json")
    assert result.objective == pytest.approx(4)
    assert ds.verify(result).ok


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("t,F\nn/a,1\n1,2\n2,3\n", ["row 2", "n/a"]),
        ("t,F\n0,1\n1,n/a\n", ["row 3", "n/a"]),
        ("t,F\n0,1\n1,\n2,3\n", ["row 3", "empty"]),
        ("t,F\n0,1\n2,1\n1,3\n", ["row 4", "Sort"]),
        ("t,F\n2027-03-01 06:00,1\n2027-03-01 07:00,1\n", ["row 2", "is a date"]),
        ("t\n0\n1\n", ["one column"]),
    ],
)
def test_a_bad_table_is_refused_with_its_row(tmp_path, text, words):
    (tmp_path / "inflow.csv").write_text(text)
    with pytest.raises(ds.InputError) as error:
        loaded(tmp_path, "inflow.csv")
    assert all(word in str(error.value) for word in ["inflow.csv", *words]), error.value


def test_a_workbook_holds_every_key_of_a_process(tmp_path):
    first = {
        "duration": {"min": 1, "max": "4 * k[2]"},
        "parameters": {"k": [1, 2], "x": 3},
        "tables": {"f": {"x": [0, 1, 2, 9], "y": [1, 0, 2, 1], "interpolation": "cubic"}},
        "states": {"c[1..2]": {"initial": 1, "rate": "u - k[i] * f(t) * c[i]", "unit": "mol/L"}},
        "controls": {"u": {"values": [0, 1], "moves": [0, 0.3, 1]}},
        "events": [{"at": 0.5, "set": {"c[1]": "c[1] + x"}}],
        "phases": [{"name": "1", "controls": {"u": 0}}, {"name": "feed", "controls": {"u": {"moves": 3}}}],
    }
    second = {"duration": 1, "states": {"y": {"initial": "previous.c[2]", "rate": "-y"}}, "amount": "y"}
    stages = [
        {"unit": "R1", "process": "first"},
        {"unit": "R2", "process": "second"},
        {"unit": "dryer", "time": 0, "time_per_amount": 2, "cost_per_amount": 0.5},
    ]
    products = {"P": {"price": 3, "batches": 2, "stages": stages}}
    plant = ds.SequentialPlant(horizon=9, processes={"first": first, "second": second}, products=products)
    (tmp_path / "plant.xlsx").write_bytes(template_bytes(plant))
    read = ds.load(tmp_path / "plant.xlsx")
    assert read.processes == plant.processes
    assert read.products["P"].stages[2] == plant.products["P"].stages[2]
