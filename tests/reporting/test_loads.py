"""Loads, peaks and bills in the tables, the summary and the plots."""

from datetime import datetime

import numpy as np
import openpyxl
import pytest
from marks import slow
from reporting.drawing_power import spiked, two_units

import dynsched as ds
from dynsched.reporting.views import plots_of, view
from dynsched.verification import recipes


def test_the_load_profile_has_both_sides_of_each_jump():
    frame = two_units().to_frame("loads")
    assert list(frame) == ["time", "resource", "load", "limit", "price", "load_UA", "load_UB"]
    assert frame.drop(columns="resource").to_numpy().tolist() == [
        [0, 3, 6, 4, 3, 0],
        [1, 3, 6, 4, 3, 0],
        [1, 5, 6, -1, 3, 2],
        [2, 5, 6, -1, 3, 2],
        [2, 2, 6, -1, 0, 2],
        [3, 2, 6, -1, 0, 2],
        [3, 0, 2, -1, 0, 0],
        [4, 0, 2, -1, 0, 0],
    ]


def test_loads_that_touch_within_rounding_do_not_add_up():
    frame = two_units({"price": 1}, second=2 - 1e-9).to_frame("loads")
    assert frame["load"].max() == 3
    assert frame["limit"].isna().all()


def test_total_peak_and_bill_are_shown_and_exported(tmp_path):
    result = two_units(start="2027-03-01 06:00")
    assert "power: total 10 kWh, peak 5 kW, bill 55" in str(result)
    assert "bill 55" in result._repr_html_()
    assert view(result, "accounts").money == {"sales": 80, "bill for power": -55}
    result.export(tmp_path / "a.xlsx")
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert list(book["resources"].values)[1] == ("power", 10, 5, 55, 50, "kW")
    assert list(book["loads"].values)[-1][-1] == datetime(2027, 3, 1, 10)


def test_a_narrow_peak_survives_the_thinning_of_one_replay(monkeypatch):
    replays, replay = [], recipes.replay
    monkeypatch.setattr(recipes, "replay", lambda *given: replays.append(given) or replay(*given))
    result = spiked()
    frame = result.to_frame("loads")
    assert len(frame) < 20
    assert frame["load"].max() == pytest.approx(10, rel=1e-4)
    assert np.trapezoid(frame["load"], frame["time"]) == pytest.approx(100 + 9 / 60, rel=1e-4)
    assert result.to_frame("resources")["peak"].tolist() == pytest.approx([frame["load"].max()], rel=1e-12)
    assert len(replays) == 1


@slow
def test_the_plot_has_the_stack_the_limit_and_the_price():
    result = two_units()
    assert plots_of(result) == ["gantt", "loads"]
    load, price = result.plot_loads().axes
    assert {each.get_gid(): each.get_paths()[0].vertices[:, 1].max() for each in load.collections} == {"UA": 3, "UB": 5}
    assert load.lines[1].get_xydata().tolist() == [[0, 6], [3, 6], [3, 2], [4, 2]]
    assert price.lines[0].get_xydata().tolist() == [[0, 4], [1, 4], [1, -1], [4, -1]]


@slow
def test_a_network_has_the_same_tables_and_plot():
    plant = ds.NetworkPlant(
        horizon=4,
        resources={"steam": {"limit": [[0, 9], [3, 1]], "price": [[0, 1], [1, 2]]}},
        materials={"feed": {"initial": 10}, "good": {"price": 5}},
        tasks={
            "make": {
                "inputs": {"feed": 1},
                "outputs": {"good": 1},
                "unit": "R1",
                "size": {"max": 10},
                "time": 2,
                "uses": {"steam": 4},
            }
        },
    )
    batches = [{"id": "1", "task": "make", "unit": "R1", "size": 10, "start": 0, "end": 2, "leaves": 2}]
    result = ds.Result(kind="network", status="feasible", objective=38, problem=plant, batches=batches)
    assert ds.verify(result).ok
    assert view(result, "accounts").money == {"sales": 50, "bill for steam": -12}
    assert result.to_frame("loads")["load_R1"].tolist() == [4, 4, 4, 4, 0, 0, 0, 0]
    assert (len(result.plot_loads().axes), len(result.plot_stock().axes)) == (2, 2)


def test_a_plant_without_resources_has_no_loads():
    result = two_units()
    bare = result.replace(problem=ds.example("swap"), batches=[])
    with pytest.raises(ds.InputError, match="no resources"):
        bare.plot_loads()
    with pytest.raises(ds.InputError, match="not a choice"):
        bare.to_frame("loads")


def test_a_simulation_gives_its_loads():
    process = ds.Process(duration=2, states={"x": {"initial": 0, "rate": 1}}, uses={"steam": "3 * x"})
    batch = ds.simulate(process)
    assert batch.to_frame([0, 1, 2])["uses.steam"].tolist() == pytest.approx([0, 3, 6])
    assert "total steam 6, peak steam 6" in repr(batch)
