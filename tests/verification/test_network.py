"""The verifier on schedules written by hand, and the messages for plants that make no sense."""

import pytest
from scheduling.network.plants import colours, line

import dynsched as ds
from dynsched.cli import run
from dynsched.examples import example_text
from dynsched.problems.network_tasks import NetworkBatch
from dynsched.verification.network import NetworkChecker


def batch(task, unit, start, end, size=10, **keys):
    return NetworkBatch(**{"task": task, "unit": unit, "size": size, "start": start, "end": end, "leaves": end, **keys})


MAKE, FINISH = batch("make", "U1", 0, 1), batch("finish", "U2", 2, 4)
A, B = batch("A", "U", 0, 1), batch("B", "U", 2, 3)
STEAM = {"uses_per_size": {"steam": 1}}


def test_a_sound_schedule_passes_with_its_profit():
    plant = line(make={"cost": 2}, finish={"cost_per_size": 0.3}, mid={"capacity": 10})
    objective, verdict = NetworkChecker(plant).check([MAKE, FINISH])
    assert (objective, verdict.violations) == (pytest.approx(10 - 2 - 3), [])


def test_stock_is_integrated_over_time():
    plant = line(objective="stock", orders=[{"material": "P", "amount": 4, "deadline": 4.5}])
    assert NetworkChecker(plant).check([MAKE, FINISH])[0] == pytest.approx(10 * 0.5 + 6 * 0.5)


@pytest.mark.parametrize(
    ("plant", "batches", "words"),
    [
        (line(), [MAKE, batch("finish", "U2", 0.5, 2.5)], "mid is short by 10 at 0.5"),
        (line(mid={"capacity": 9}), [MAKE, FINISH], "stock of mid is 10 at 1, but its capacity is 9"),
        (line(mid={"zero_wait": True}), [MAKE, FINISH], "may not wait"),
        (line(), [MAKE.replace(leaves=2), FINISH], "must leave at once"),
        (line(), [MAKE, batch("make", "U1", 0.5, 1.5)], "starts before"),
        (line(), [MAKE.replace(size=11)], "outside 0 to 10"),
        (line(make={"time_per_size": 0.1}), [MAKE], "at its size it takes 2"),
        (line(), [MAKE.replace(unit="U2")], "no task make on this unit"),
        (line(horizon=3), [MAKE, FINISH], "after the horizon"),
        (line(step=1), [batch("make", "U1", 0.5, 1.5)], "off the grid"),
        (line(units={"U2": {"closed": [[3, 3.5]]}}), [MAKE, FINISH], "is closed"),
        (line(units={"U1": {"ready": 1}}), [MAKE], "before its unit is ready"),
        (line(product={"demand": 11}), [MAKE, FINISH], "the demand is 11"),
        (line(orders=[{"material": "P", "amount": 1, "deadline": 3}]), [MAKE, FINISH], "for order 1"),
        (
            line(make=STEAM, finish=STEAM, resources={"steam": 15}),
            [MAKE, FINISH, batch("make", "U1", 3, 4)],
            "steam: 20 claimed at 3",
        ),
        (colours("AB", changeovers=[{"time": {"A": {"B": 2}}}]), [A, B], "when the unit is not free"),
        (colours("AB", changeovers=[{"forbidden": [["A", "B"]]}]), [A, B], "is forbidden"),
    ],
)
def test_a_broken_rule_is_reported(plant, batches, words):
    (violation,) = NetworkChecker(plant).check(batches)[1].violations
    assert words in violation


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"make": {"inputs": {"F": 0.9}}}, r"tasks.make.inputs: the fractions add up to 0.9, not 1"),
        ({"make": {"outputs": {"P": 1}}}, r'tasks.finish.inputs: nothing makes "mid"'),
        ({"make": {"outputs": {"Mid": 1}}}, r'no material is named "Mid". Did you mean "mid"'),
        ({"step": 0.4}, r'tasks.make: the duration on "U1", 1, is off the grid of step 0.4'),
        ({"step": 1, "make": {"time_per_size": 0.1}}, r"tasks.make.time_per_size: .* leaves the grid"),
        ({"make": {"size": None}}, r"tasks.make.size: nothing says how much"),
        ({"make": {"time": 0}}, r"tasks.make.time: .* no time at all"),
        ({"make": {"uses": {"steam": 1}}}, r'no resource is named "steam"'),
        ({"mid": {"capacity": 1, "initial": 2}}, r"materials.mid.initial: there is room for only 1"),
        ({"orders": [{"material": "P", "amount": 1, "deadline": 9}]}, r"orders\[1\].deadline: 9 is after the horizon"),
        ({"changeovers": [{"time": {"mack": {"make": 1}}}]}, r'no task is named "mack"'),
        ({"horizon": None}, r"horizon: the profit is counted up to a horizon"),
        ({"objective": "stock"}, r"there are no orders"),
    ],
)
def test_bad_input_is_explained(keys, message):
    with pytest.raises(ds.InputError, match=message):
        line(**keys)


def test_the_command_line_writes_a_result_that_verifies_and_its_plots(tmp_path, capsys):
    (tmp_path / "plant.toml").write_text(example_text("due-dates"))
    out = tmp_path / "result.json"
    assert run(["solve", str(tmp_path / "plant.toml"), "--out", str(out), "--plots", str(tmp_path)]) == 0
    assert "6 of P1" in capsys.readouterr().out
    assert {path.name for path in tmp_path.glob("*.png")} == {"gantt.png", "stock.png", "loads.png"}
    assert run(["verify", str(out)]) == 0
    assert list(ds.load_result(out).to_frame()) == ["batch", "task", "unit", "size", "start", "end", "leaves"]


def test_the_plots_show_sizes_stock_and_load():
    plant = line(finish=STEAM, resources={"steam": 12})
    result = ds.Result(kind="network", status="feasible", problem=plant, batches=[MAKE, FINISH])
    assert {text.get_text() for text in result.plot_gantt().axes[0].texts} == {"make\n10", "finish\n10"}
    curves = {axes.get_title(): axes.lines[0].get_xydata().tolist() for axes in result.plot_stock().axes}
    assert curves["mid (stock)"] == [[0, 0], [1, 0], [1, 10], [2, 10], [2, 0], [5, 0]]
    assert curves["steam (load)"] == [[0, 0], [2, 0], [2, 10], [4, 10], [4, 0], [5, 0]]
