"""`dynsched sweep` and `dynsched pareto`."""

import csv
import json
import sys
from pathlib import Path

import pytest

import dynsched as ds
from dynsched.studies.scenarios import read_grid
from studies.commands import command_line
from studies.plants import KETTLE, kettle

dynsched = command_line(KETTLE)


def test_pareto_writes_points_that_verify_by_themselves(dynsched):
    status, out, err = dynsched("pareto plant.toml --objectives profit,impact --storage ZW --out f.json --plots charts")
    assert (status, "3 points for profit and impact" in out, "points: 3" in err) == (0, True, True)
    front = json.loads(Path("f.json").read_text(encoding="utf-8"))
    assert [point["values"] for point in front["points"]] == [{"profit": 3 * n, "impact": n} for n in (2, 1, 0)]
    assert front["complete"]
    for point in front["points"]:
        Path("point.json").write_text(json.dumps(point["result"]), encoding="utf-8")
        assert dynsched("verify point.json")[0] == 0
    assert Path("charts/pareto.png").read_bytes().startswith(b"\x89PNG")
    assert not Path("f.json.partial").exists()


def test_sweep_prints_saves_and_draws(dynsched):
    status, out, err = dynsched("sweep plant.toml --vary horizon=2:6:2 --workers 1 --out s.json --plots charts")
    assert (status, "profit from 3 to 9" in out, "3 of 3 cases" in err) == (0, True, True)
    saved = json.loads(Path("s.json").read_text(encoding="utf-8"))
    assert [(row["horizon"], row["objective"]) for row in saved["table"]] == [(2, 3), (4, 6), (6, 9)]
    assert ds.verify(ds.Result(**saved["results"][2])).ok
    assert Path("charts/sweep.png").exists()


def test_scenarios_come_from_a_file_and_no_answer_exits_1(dynsched):
    Path("cases.csv").write_text("horizon,products.A.batches\n1,2\n,3\n", encoding="utf-8")
    status, _, err = dynsched("sweep plant.toml --scenarios cases.csv --workers 1 --out table.csv --quiet")
    assert (status, err) == (1, "")
    rows = csv.DictReader(Path("table.csv").read_text(encoding="utf-8-sig").splitlines())
    assert [(row["horizon"], row["status"]) for row in rows] == [("1", "infeasible"), ("", "infeasible")]


def test_a_study_that_runs_out_of_time_keeps_its_checkpoint(dynsched, thread):
    ds.sweep(ds.load("plant.toml"), {"horizon": [2]}, executor=thread, checkpoint="s.json.partial")
    status, out, _ = dynsched("sweep plant.toml --vary horizon=2,4 --time-limit 0.001 --out s.json")
    assert (status, "1 optimal, 1 not finished" in out, "goes on from s.json.partial" in out) == (0, True, True)


def test_a_products_name_does_not_become_a_formula(tmp_path, thread):
    plant = kettle().replace(products={"=1+1": kettle().products["A"]})
    ds.pareto(plant, ["profit", "impact"], executor=thread).save(tmp_path / "front.csv")
    rows = csv.DictReader((tmp_path / "front.csv").read_text(encoding="utf-8-sig").splitlines())
    assert [row["batches"] for row in rows] == ["2 =1+1", "'=1+1", ""]


def test_a_stretch_of_decimals_ends_on_its_last_value():
    assert read_grid(["a=0.1:0.3:0.1,7", "b=3:1:-2"]) == {"a": [0.1, 0.2, 0.3, 7], "b": [3, 1]}


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("sweep plant.toml", "--vary: give either"),
        ("sweep plant.toml --vary horizon", "horizon=18,20,22"),
        ("sweep plant.toml --vary horizon=a", '"a" is not a number'),
        ("sweep plant.toml --vary horizon=1:5:0", "first:last:step"),
        ("sweep plant.toml --vary horizn=1", 'Did you mean "horizon"'),
        ("sweep plant.toml --vary horizon=1 --method linaer", "--method"),
        ("sweep plant.toml --vary horizon=1 --workers 0", "--workers"),
        ("sweep plant.toml --vary horizon=1 --out plant.toml", "overwrite"),
        ("sweep plant.toml --vary horizon=1 --checkpoint plant.toml", "not a checkpoint"),
        ("sweep plant.toml --scenarios none.csv", "no such file"),
        ("pareto plant.toml --objectives profit", "--objectives"),
        ("pareto plant.toml --objectives profit,impact --cluster tcp://127.0.0.1:1", "dynsched[dask]"),
    ],
)
def test_bad_input_exits_2(line, words, dynsched, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)  # as without the extra
    status, _, err = dynsched(line)
    assert status == 2
    assert words in err


@pytest.mark.slow
def test_the_manuals_example_runs():
    page, names = (Path(__file__).parents[2] / "docs/studies.md").read_text(encoding="utf-8"), {}
    exec(page.split("```python")[1].split("```")[0], names)
    assert (names["front"].complete, set(names["study"].to_frame().status)) == (True, {"optimal"})
