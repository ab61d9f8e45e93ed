"""The replay and `simulate`, against exact solutions and altered recipes."""

import math

import numpy as np
import pytest
from collocation.cases import case, process

import dynsched as ds
from dynsched.problems.flattening import flatten
from dynsched.problems.schedules import Recipe
from dynsched.verification.replay import replay

TANK = process(
    {"min": 1, "max": 3},
    states={"x": {"initial": "c", "rate": "u", "min": 0, "max": 4}},
    controls={"u": {"min": -2, "max": 2, "moves": 3, "max_rate": 1.5}},
    decisions={"c": {"min": 0, "max": 1}},
    path=["x <= 1 + t"],
    final=["x == 3"],
    amount="x",
    cost="2 * duration",
)


def recipe(values=(0, 1, 2), times=(0, 1, 2, 3), duration=3, c=0, name="u", **keys):
    controls = {name: ds.Profile(times=times, values=values)}
    return Recipe(**{"duration": duration, "decisions": {"c": c}, "controls": controls, **keys})


def test_a_sound_recipe_passes_with_its_outcome():
    found = replay(flatten(TANK), recipe(collocation={"times": [0, 2, 3], "states": {"x": [0, 1.03, 3]}}))
    assert (found.violations, found.impact) == ([], None)
    assert (found.amount, found.cost, found.error) == pytest.approx((3, 6, 0.01))


@pytest.mark.parametrize(
    ("keys", "violation"),
    [
        ({"duration": 6, "times": [0, 2, 4, 6]}, "duration 6 is outside"),
        ({"times": [0, 1, 2, 2.9]}, "runs from 0 to 2.9"),
        ({"times": [0, 0.8, 2, 3]}, "within one of its 3 equal moves"),
        ({"name": "v"}, "lacks the control u"),
        ({"name": "v"}, "has no control v"),
        ({"decisions": {}}, "lacks the decision c"),
        ({"c": 2}, "decision c is 2, above"),
        ({"values": [0, 0.9, 2.1]}, "control u is 2.1, above"),
        ({"values": [0, 2, 1]}, "max_rate"),
        ({"values": [-1, 0, 1]}, '"x >= 0" is exceeded by 1'),
        ({"values": [1.5, 1.5, 0], "c": 1}, '"x <= 1 + t" is exceeded by 1 at t = 2'),
        ({"values": [0, 1, 1.99]}, '"x == 3" is missed by 0.01'),
    ],
)
def test_an_altered_recipe_is_caught(keys, violation):
    assert any(violation in text for text in replay(flatten(TANK), recipe(**keys)).violations)


def test_a_limit_is_checked_between_the_ends_of_a_move():
    found = ds.simulate(process(math.pi, x=(0, "cos(t)"), path=["x <= 0.999"]))
    assert "is exceeded by 0.001 at t = 1.57" in found.violations[0]


def test_a_trace_limit_is_not_lost_in_the_size_of_the_charge():
    assert not ds.simulate(process(10, A=(1, "-A"), final=["A <= 1e-6"])).ok


def test_moves_take_effect_in_their_own_intervals():
    frame = ds.simulate(process(3, x=(0, "u"), controls={"u": {}}), {"u": [0, 1, 2]}).to_frame([0, 1, 2, 3])
    assert list(frame["x"]) == pytest.approx([0, 0, 1, 3])
    assert list(frame["u"]) == [0, 1, 2, 2]


def test_a_linear_profile_ramps_and_jumps():
    ramp = ds.Profile(interpolation="linear", times=[0, 1, 1, 2], values=[0, 2, 5, 5])
    assert ds.simulate(process({}, x=(0, "u"), controls={"u": {}}), {"u": ramp}).final["x"] == pytest.approx(6)


def test_robertsons_stiff_kinetics_have_their_reference_values():
    rates = {"A": (1, "1e4*B*C - 0.04*A"), "B": (0, "0.04*A - 1e4*B*C - 3e7*B^2"), "C": (0, "3e7*B^2")}
    final = ds.simulate(process(40, **rates)).final
    assert final == pytest.approx({"A": 0.7158271, "B": 9.185535e-6, "C": 0.2841637}, rel=1e-6)


def test_an_algebraic_follows_its_equation():
    found = ds.simulate(process(10, x=(0, "1"), algebraics={"z": {"equation": "z^3 + z == x"}}))
    assert list(found.to_frame([2, 10])["z"]) == pytest.approx([1, 2])


def test_a_species_of_half_order_runs_out_and_stays_out():
    found = ds.simulate(process(3, A=(1, "-sqrt(A)")))
    assert found.ok
    assert list(found.to_frame([1, 3])["A"]) == pytest.approx([0.25, 0], abs=1e-6)


@pytest.mark.parametrize("rate", ["x^2", "exp(x)", "1 / (1.5 - x)", "-1 - log(x)^2"])
def test_a_breakdown_is_a_violation_that_names_the_rate(rate):
    found = ds.simulate(process(2, x=(1, rate)))
    assert f'states.x.rate = "{rate}"' in found.violations[0]
    assert found.final == {}
    assert 0 < found.to_frame().index[-1] < 2


def test_the_polymerisation_has_the_independent_scripts_figures():
    found = ds.simulate(case("fibre-a-pi"), duration=4.55260, decisions={"charge1": 8, "charge2": 32})
    last = found.to_frame().iloc[-1]
    assert found.ok
    assert (last["polymer"], last["loaded"]) == pytest.approx((2500, 3622.72), rel=1e-5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"controls": {"U": 1}}, 'Did you mean "u"'),
        ({"controls": {}}, "controls.u: this has no value"),
        ({"controls": {"u": []}}, "the list is empty"),
        ({"controls": {"u": math.nan}}, "not a finite number"),
        ({"controls": {"u": ds.Profile(times=[0, 1], values=[1])}}, "must run from 0 to the duration"),
        ({"duration": None}, "leaves the duration open"),
        ({"duration": -1}, "not positive"),
        ({"decisions": None}, "decisions.c: this has no value"),
    ],
)
def test_simulate_refuses_bad_input(keys, message):
    with pytest.raises(ds.InputError, match=message):
        ds.simulate(TANK, **{"controls": {"u": 1}, "duration": 2, "decisions": {"c": 0}, **keys})


def test_a_simulation_shows_its_figures_and_faults():
    found = ds.simulate(TANK, {"u": 1}, 2, {"c": 0})
    assert "amount 2" in repr(found)
    assert "&quot;x == 3&quot; is missed by 1" in found._repr_html_()
    assert [axes.get_title() for axes in found.plot().axes] == ["u (control)", "x (state)"]


@pytest.mark.parametrize("speed", [1e3, 1e6, 1e9])
def test_a_stiff_state_follows_its_exact_solution_between_the_steps(speed):
    """Prothero and Robinson's equation: x = sin(t) + exp(-speed * t)."""
    stiff = process(10, x=(1, f"-{speed} * (x - sin(t)) + cos(t)"))
    found = replay(flatten(stiff), Recipe(duration=10))
    assert found.values["x"] == pytest.approx(np.sin(found.times) + np.exp(-speed * found.times), abs=1e-6)


def test_a_stiff_lag_follows_each_move_of_its_control():
    lag = process(3, x=(0, "1e5 * (u - x)"), area=(0, "x"), controls={"u": {}})
    assert ds.simulate(lag, {"u": [1, 3, 2]}).final == pytest.approx({"x": 2, "area": 6 - 2e-5}, rel=1e-8)
