"""The verifier finds what is wrong in a recipe with phases, doses, levels or a hand-over."""

import math

import pytest

import dynsched as ds
from dynsched.problems.schedules import Recipe
from dynsched.verification.replay import replay

PHASED = {
    "duration": {"max": 4},
    "states": {"x": {"initial": 0, "rate": "u", "max": 3}},
    "controls": {"u": {"values": [0, 1], "moves": 1}},
    "events": [{"at": 1.5, "set": {"x": "x + dose"}}],
    "parameters": {"dose": 0.5},
    "phases": [
        {"name": "fill", "duration": {"min": 1}, "final": ["x >= 1"]},
        {"name": "rest", "controls": {"u": 0}, "path": ["x <= 2.5"]},
    ],
}


def violations(level=1, fill=2, **changes):
    process = ds.Process(**PHASED | changes)
    return " ".join(ds.simulate(process, {"u": level}, duration=3, phases={"fill": fill}).violations)


def test_a_sound_recipe_has_no_violation():
    assert violations() == ""


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"level": 0.7}, ["u", "0.7"]),
        ({"level": 0}, ["x >= 1", "fill"]),
        ({"fill": 0.5}, ["fill", "0.5"]),
        ({"fill": 2.2}, ["x <= 2.5", "rest"]),
    ],
)
def test_each_rule_of_a_phase_is_checked(changes, words):
    found = violations(**changes)
    assert all(word in found for word in words), found


def test_a_limit_holds_between_two_doses_at_one_time():
    events = [{"at": 1.5, "set": {"x": "x + 5"}}, {"at": 1.5, "set": {"x": "x - 5"}}]
    assert "x <= 3" in violations(events=events)


def test_a_dose_uses_the_values_from_just_before():
    states = {"a": {"initial": 1, "rate": 0}, "b": {"initial": 2, "rate": 0}}
    swapped = ds.simulate(ds.Process(duration=1, states=states, events=[{"at": 0.5, "set": {"a": "b", "b": "a"}}]))
    assert (swapped.final["a"], swapped.final["b"]) == (2, 1)


def test_a_pump_stops_when_the_vessel_is_full():
    states = {"V": {"initial": 1, "rate": "f"}, "A": {"initial": 0, "rate": "f - A"}}
    batch = ds.simulate(ds.Process(duration=3, definitions={"f": "2 if V < 5 else 0"}, states=states))
    assert batch.final["V"] == pytest.approx(5, rel=1e-8)
    assert batch.final["A"] == pytest.approx(2 * (1 - math.exp(-2)) / math.e, rel=1e-7)


@pytest.mark.parametrize(("interpolation", "area"), [("constant", 9), ("linear", 22.5), ("cubic", 81 / 4)])
def test_a_table_is_interpolated_as_asked(interpolation, area):
    """The points lie on t^3, which a not-a-knot spline gives exactly."""
    tables = {"f": {"x": [0, 1, 2, 3], "y": [0, 1, 8, 27], "interpolation": interpolation}}
    batch = ds.simulate(ds.Process(duration=3, tables=tables, states={"x": {"initial": 0, "rate": "f(t)"}}))
    assert batch.final["x"] == pytest.approx(area, rel=1e-8)


def test_beyond_a_table_its_end_value_holds_with_a_warning():
    process = ds.Process(
        duration=3, tables={"f": {"x": [0, 1], "y": [0, 2]}}, states={"x": {"initial": 0, "rate": "f(t)"}}
    )
    with pytest.warns(ds.InputWarning, match="table f covers 0 to 1"):
        assert ds.simulate(process).final["x"] == pytest.approx(1 + 2 * 2)
    result = ds.solve(ds.ControlProblem(maximize="x", process=process))
    assert result.verification.ok
    assert "table f" in result.verification.warnings[0]


def test_a_replay_with_a_peak_may_be_stopped_before_its_first_step():
    problem = ds.ControlProblem(maximize="peak(x)", process={"duration": 1, "states": {"x": {"initial": 1, "rate": 1}}})
    assert "time ran out" in replay(problem.flat(), Recipe(duration=1), stop=lambda: True).failure


def test_integrals_peaks_and_initial_values():
    process = {"duration": 3, "states": {"x": {"initial": 2, "rate": "cos(t)"}}}
    batch = ds.simulate(ds.ControlProblem(maximize="integral(x) + 10 * peak(x) + 100 * initial(x)", process=process))
    assert batch.objective == pytest.approx(7 - math.cos(3) + 30 + 200, rel=1e-7)
