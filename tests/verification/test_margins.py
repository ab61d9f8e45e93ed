"""Margins, against batches whose trajectories are known in closed form."""

import math

import pytest

import dynsched as ds
from dynsched.problems.flattening import flatten
from dynsched.problems.schedules import Recipe
from dynsched.verification.margins import margins_of, tightest
from dynsched.verification.replay import replay

RAMP = {"x": {"initial": 0, "rate": 1}}  # x = t


def margins(recipe=None, duration=2, states=RAMP, **keys):
    process = flatten(ds.Process(duration=duration, states=states, **keys))
    return margins_of(replay(process, Recipe(duration=duration, **recipe or {})))


def test_a_margin_is_least_at_the_peak():
    """B = t exp(-t) peaks at t = 1, with 1/e."""
    states = {"A": {"initial": 1, "rate": "-A"}, "B": {"initial": 0, "rate": "A - B", "max": 0.5, "unit": "mol"}}
    (margin,) = margins(states=states, duration=3)
    assert (margin.limit.text, margin.limit.kind, margin.limit.unit) == ("B <= 0.5", "bound", "mol")
    assert (margin.room, margin.value, margin.level) == pytest.approx((0.5 - 1 / math.e, 1 / math.e, 0.5), abs=1e-6)
    assert margin.time == pytest.approx(1, abs=0.03)
    assert (margin.holds, margin.is_active) == (True, False)


@pytest.mark.parametrize(
    ("text", "name", "sense", "value", "level", "room"),
    [
        ("x <= 5", "x", "<=", 2, 5, 3),
        ("5 >= x", "x", "<=", 2, 5, 3),
        ("x >= 3", "x", ">=", 2, 3, -1),
        ("1 <= 3*x", "3*x", ">=", 6, 1, 5),
        ("x == 2.5", "x", "==", 2, 2.5, -0.5),
        ("1.5 == x", "x", "==", 2, 1.5, -0.5),
        ("2 * t >= x", "x", "<=", 2, 4, 2),
        ("if(x > 1, x^2, 0) >= 1", "if(x > 1, x^2, 0)", ">=", 4, 1, 3),
        ("integral(x) <= 3", "integral(x)", "<=", 2, 3, 1),
        ("duration <= 3", "duration", "<=", 2, 3, 1),
    ],
)
def test_a_condition_is_read_from_either_side(text, name, sense, value, level, room):
    (margin,) = margins(final=[text])
    assert (margin.limit.text, margin.limit.name, margin.limit.sense) == (text, name, sense)
    assert (margin.value, margin.level, margin.room, margin.time) == pytest.approx((value, level, room, 2))
    assert margin.holds == (room > 0)


def test_a_chain_has_a_margin_on_each_side():
    found = [(each.limit.name, each.limit.sense, each.room, each.time) for each in margins(path=["-1 <= 2*x <= 7"])]
    assert found == [("2*x", ">=", 1, 0), ("2*x", "<=", pytest.approx(3), 2)]


def test_one_condition_in_path_and_in_final_has_two_margins():
    assert [each.room for each in margins(path=["x >= -1"], final=["x >= -1"])] == pytest.approx([1, 3])


def test_a_phase_has_its_own_margins():
    phases = [{"name": "a", "final": ["x >= 0.5"]}, {"name": "b", "path": ["x >= 0.2"]}]
    spans = [{"name": "a", "start": 0, "end": 0.5}, {"name": "b", "start": 0.5, "end": 2}]
    path, final = margins({"phases": spans}, phases=phases)
    assert (path.limit.text, path.limit.phase, path.room, path.time) == ("x >= 0.2", "b", pytest.approx(0.3), 0.5)
    assert (final.limit.phase, final.time, final.is_active) == ("a", 0.5, True)


def test_a_limit_holds_on_both_sides_of_a_dose():
    """x reaches 1, and then falls to -2."""
    found = margins(events=[{"at": 1, "set": {"x": "x - 3"}}], path=["x <= 4", "x >= -2.5"])
    assert [number for each in found for number in (each.value, each.room, each.time)] == pytest.approx(
        [1, 3, 1, -2, 0.5, 1]
    )


def test_a_range_has_a_margin_for_each_entry():
    found = margins(states={"x[1..3]": {"initial": 0, "rate": "i"}}, path=["x[1..3] <= 10"])
    assert [(each.limit.name, round(each.room, 6)) for each in found] == [("x[1]", 8), ("x[2]", 6), ("x[3]", 4)]
    assert found[2].limit.text == "x[1..3] <= 10 for x[3]"


def test_the_tightest_of_several_replays_counts_a_breakdown_as_the_worst():
    """x = 1 / (1 - k t) blows up within the batch if k is above 1/2."""
    keys = {"states": {"x": {"initial": 1, "rate": "k * x^2", "max": 10}}, "decisions": {"k": {}}}
    slow, fast, runaway = (margins({"decisions": {"k": k}}, **keys) for k in (0.25, 0.4, 1))
    assert [each.room for each in tightest([*slow, *fast])] == pytest.approx([5], abs=1e-5)
    (worst,) = tightest([*slow, *runaway, *fast])
    assert (math.isnan(worst.room), worst.holds, worst.is_active) == (True, False, False)
