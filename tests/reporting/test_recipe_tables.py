"""Phases, doses, hand-overs and margins in the tables and the summaries."""

import csv
from datetime import datetime

import openpyxl
import pytest
from reporting.phased import PROCESS, beyond_its_table, one_batch, recipe, two_batches

import dynsched as ds


def cells(frame, *columns):
    """Rounded, and with None where a cell is empty."""
    chosen = frame[list(columns)].round(6).astype(object)
    return chosen.where(chosen.notna(), None).to_numpy().tolist()


def test_the_limits_of_a_recipe():
    assert ds.verify(one_batch()).ok
    columns = "condition", "kind", "phase", "value", "limit", "margin", "unit_of_measure", "time", "active"
    assert cells(one_batch().to_frame("limits"), *columns) == [
        ["T <= 335", "bound", None, 320, 335, 15, "K", 2, False],
        ["V * T <= 1000", "path", None, 960, 1000, 40, None, 2, False],
        ["T >= 306", "path", "cool", 310, 306, 4, "K", 4, False],
        ["T <= 315", "final", None, 310, 315, 5, "K", 4, False],
        ["T >= 320", "final", "heat", 320, 320, 0, "K", 2, True],
    ]


def test_margins_are_the_replays_whatever_the_optimiser_saw():
    misled = recipe() | {"collocation": {"times": [0, 1, 4], "states": {"T": [300, 334, 315]}}}
    assert cells(one_batch(misled).to_frame("limits"), "margin") == [[15], [40], [4], [5], [0]]


def test_limits_in_a_plant_have_its_times_and_dates():
    frame = two_batches(start="2027-03-01 00:00").to_frame("limits").query("condition == 'T <= 315'")
    assert cells(frame, "batch", "unit", "margin", "elapsed", "time", "holds") == [
        ["P-1", "R", 5, 4, 14, True],
        ["P-2", "R", -10, 4, 24, False],
    ]
    assert frame["time_date"].tolist() == [datetime(2027, 3, 1, 14), datetime(2027, 3, 2)]


def test_set_points_have_phases_doses_and_units():
    frame = two_batches().to_frame("set-points").query("batch == 'P-1'")
    assert list(frame.columns[:8]) == ["batch", "unit", "name", "elapsed", "start", "end", "value", "end_value"]
    assert cells(frame, "kind", "name", "start", "end", "value", "end_value", "phase", "unit_of_measure") == [
        ["phase", "heat", 10, 12, None, None, "heat", None],
        ["phase", "cool", 12, 14, None, None, "cool", None],
        ["control", "q", 10, 12, 10, 10, "heat", "K/h"],
        ["control", "q", 12, 14, -5, -5, "cool", "K/h"],
        ["control", "stir", 10, 12, 1, 1, "heat", None],
        ["control", "stir", 12, 14, 1, 1, "cool", None],
        ["dose", "V", 11.5, 11.5, 1, 3, "heat", None],
    ]


def test_a_ramp_is_split_at_the_end_of_a_phase():
    given = recipe(heating=1)
    given["controls"]["q"] = {"interpolation": "linear", "times": [0, 4], "values": [0, 8]}
    frame = one_batch(given).to_frame("set-points").query("name == 'q'")
    assert cells(frame, "start", "end", "value", "end_value") == [[0, 1, 0, 2], [1, 4, 2, 8]]


@pytest.mark.filterwarnings("ignore:.*never happens")
def test_doses_at_the_edges_and_at_one_instant():
    """V is doubled at the start. As cooling starts it gains 1 and is then tripled. It is drained at the end."""
    events = [{"at": 0, "set": {"V": "2 * V"}}, {"at": 2, "set": {"V": "3 * V"}}, {"at": 4, "set": {"V": 0}}]
    phases = [{"name": "heat"}, {"name": "cool", "set": {"V": "V + 1"}}]
    frame = one_batch(events=[*events, {"at": 9, "set": {"V": 5}}], phases=phases).to_frame("set-points")
    assert cells(frame.query("kind == 'dose'"), "start", "value", "end_value", "phase") == [
        [0, 1, 2, "heat"],
        [2, 2, 9, "cool"],
        [4, 9, 0, "cool"],
    ]


def test_set_points_have_what_is_handed_over():
    processes = {
        "make": {"duration": 1, "states": {"B": {"initial": 0, "rate": 0.7}}},
        "use": {"duration": 1, "states": {"B": {"initial": "previous.B", "rate": 0}}},
    }
    stages = [{"unit": "R1", "process": "make"}, {"unit": "R2", "process": "use"}]
    tasks = [
        {"unit": "R1", "start": 0, "end": 1, "leaves": 1, "recipe": {"duration": 1}},
        {"unit": "R2", "start": 1, "end": 2, "leaves": 2, "recipe": {"duration": 1, "previous": {"B": 0.7}}},
    ]
    plant = ds.SequentialPlant(processes=processes, products={"P": {"stages": stages}})
    result = ds.Result(
        status="feasible", problem=plant, batches=[{"id": "P-1", "product": "P", "amount": 1, "tasks": tasks}]
    )
    frame = result.to_frame("set-points")
    assert cells(frame, "unit", "kind", "name", "start", "value") == [["R2", "hand-over", "previous.B", 1, 0.7]]


def test_a_plain_process_keeps_its_columns():
    columns = list(beyond_its_table().to_frame("set-points").columns)
    assert columns == ["name", "elapsed", "start", "end", "value", "end_value"]


def test_a_condition_never_becomes_a_formula(dynsched):
    one_batch(final=["-T >= -315"]).save("result.json")
    assert dynsched("export result.json --out limits.csv --table limits")[0] == 0
    with open("limits.csv", newline="") as file:
        assert "'-T >= -315" in [row["condition"] for row in csv.DictReader(file)]
    assert dynsched("export result.json --out all.xlsx")[0] == 0
    book = openpyxl.load_workbook("all.xlsx")
    assert book.sheetnames == ["schedule", "set-points", "limits", "summary"]
    assert (book["limits"]["A5"].value, book["limits"]["A5"].data_type) == ("-T >= -315", "s")


def test_a_batch_that_breaks_down_has_no_margins():
    result = one_batch(states=PROCESS["states"] | {"V": {"initial": 1, "rate": "sqrt(1 - t)"}})
    assert cells(result.to_frame("limits"), "margin", "holds") == [[None, False]] * 5
    assert "dose" not in set(result.to_frame("set-points")["kind"])


def test_the_summary_and_the_schedule_name_the_phases():
    lines = [" ".join(line.split()) for line in str(one_batch()).splitlines()]
    assert lines[:3] == ["start end q (K/h) stir phase", "0 2 10 1 heat", "2 4 -5 1 cool"]
    assert {"phases heat: 0 to 2 h", "cool: 2 to 4 h"} <= set(lines)
    assert list(one_batch().to_frame().columns) == ["start", "end", "q", "stir", "phase"]


def test_a_simulation_names_its_phases():
    batch = ds.simulate(ds.Process(**PROCESS), {"q": {"heat": 10, "cool": -5}, "stir": 1}, phases=[2, 2])
    assert all("phase cool: 2 to 4 h" in text for text in (repr(batch), batch._repr_html_()))


def test_every_summary_has_the_warnings(dynsched):
    result, warning = beyond_its_table(), "the table f covers 0 to 1"
    result = result.replace(verification=ds.verify(result))
    result.save("result.json")
    with pytest.warns(UserWarning, match=warning):
        batch = ds.simulate(result.problem)
    texts = str(result), result._repr_html_(), repr(batch), batch._repr_html_(), dynsched("verify result.json")[1]
    assert all(warning in text for text in texts)
