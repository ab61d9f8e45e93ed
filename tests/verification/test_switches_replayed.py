"""The replay cannot step over a pulse or a switch. The expected amounts are closed forms."""

import math
import random

import pytest
from collocation.cases import maximise, process
from folders import FAULTS
from marks import quick_first

import dynsched as ds
from dynsched.problems.expressions import FUNCTIONS, Arithmetic
from dynsched.reporting.summary import verdict
from dynsched.verification.step_check import StepCheck

REPLAY_FAULTS = FAULTS / "replay"
# Each has the area 1, lasts about w, and is centred on c.
PULSES = {
    "ramps": "(min(1, max(0, (t - c + w/2) / (w/20))) - min(1, max(0, (t - c - w/2) / (w/20)))) / w",
    "jumps": "min(1, max(0, 0.5 + 1e9 * (t - c + w/2))) * min(1, max(0, 0.5 + 1e9 * (c + w/2 - t))) / w",
    "triangle": "max(0, 1 - abs(t - c) / (w/2)) / (w/2)",
    "parabola": "max(0, (t - c + w/2) * (c + w/2 - t)) * 6 / w^3",
    "tanh": "(tanh((t - c + w/2) / (w/20)) - tanh((t - c - w/2) / (w/20))) / (2 * w)",
    "gaussian": "exp(-((t - c) / (w/4))^2) / (w/4 * sqrt(pi))",
    "gaussian product": "exp(-(t - c) * (t - c) * 16 / w^2) / (w/4 * sqrt(pi))",
    "logistic": "(1 / (1 + exp((c - w/2 - t) / (w/40))) - 1 / (1 + exp((c + w/2 - t) / (w/40)))) / w",
    "sech": "1 / cosh((t - c) / (w/10))^2 / (w/5)",
    "butterworth": "sin(pi/12) / (pi/12) / w / (1 + ((t - c) / (w/2))^12)",
}


@pytest.mark.parametrize("share", quick_first(1, [1e-4, 1e-3, 1e-2, 1e-1]))
@pytest.mark.parametrize("shape", PULSES)
def test_a_pulse_feeds_its_whole_amount_at_any_time(shape, share):
    generator = random.Random(f"{shape} {share}")
    for duration in (120, 1, 86400):
        pulse = {"w": share * duration, "c": generator.uniform(0.2, 0.8) * duration}
        culture = process(
            duration,
            G=(1, "F - G / duration"),
            P=(0, "G / duration"),
            definitions={"F": PULSES[shape]},
            parameters=pulse,
        )
        final = ds.simulate(culture).final
        assert final["G"] + final["P"] - 1 == pytest.approx(1, abs=1e-6), (duration, pulse)


@pytest.mark.parametrize("shape", PULSES)
def test_a_pulse_that_a_state_sets_off_is_fed_too(shape):
    feed = PULSES[shape].replace("(t ", "(level ").replace(" t)", " level)").replace("abs(t", "abs(level")
    filling = process(10, level=(0, "0.5"), fed=(0, f"0.5 * {feed}"), parameters={"w": 5e-3, "c": 3.21})
    assert ds.simulate(filling).final["fed"] == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("shape", ["ramps", "tanh", "gaussian"])
def test_a_pulse_is_fed_to_a_stiff_model_with_an_algebraic(shape):
    stiff = process(
        120,
        fast=(0, "1e4 * (slow - fast)"),
        slow=(1, "-0.01 * slow"),
        fed=(0, "z"),
        algebraics={"z": {"equation": f"z == {PULSES[shape]}"}},
        parameters={"w": 0.012, "c": 77.7},
    )
    assert ds.simulate(stiff).final["fed"] == pytest.approx(1, abs=1e-6)


def test_a_daily_pulse_is_fed_every_day():
    half = math.acos(0.99999)
    area = 2 * (math.sin(half) - 0.99999 * half) * 24 / (2 * math.pi)
    daily = process(240, fed=(0, "max(0, cos(2 * pi * (t - 7) / 24) - 0.99999)"))
    assert ds.simulate(daily).final["fed"] == pytest.approx(10 * area, rel=1e-6)


def test_a_limit_that_dips_for_a_moment_is_checked_then():
    dip = process(100, x=(1, "0"), path=["x <= 2 - 1.5 * exp(-((t - 41.3) / 0.001)^2)"])
    assert "is exceeded by 0.5 at t = 41.3" in ds.simulate(dip).violations[0]


def test_a_dose_that_breaks_a_limit_fails():
    found = ds.simulate(ds.load(REPLAY_FAULTS / "dose-breaks-limit.toml"))
    assert found.to_frame()["G"].max() == pytest.approx(1.614, abs=1e-3)
    assert '"G <= 1.2" is exceeded by 0.41' in found.violations[0]


@pytest.mark.parametrize(
    ("rate", "amount"),
    [
        ("1 / (1 + exp(t - 1800))", 1800),
        ("exp(t - 1000) / (1 + exp(t - 1000))", 2600),
        ("e / (1 + e)", 2600),
        ("log(1 + e)", 2600**2 / 2 + math.pi**2 / 6),
    ],
)
def test_a_term_may_overflow_where_its_expression_does_not(rate, amount):
    found = ds.simulate(process(3600, x=(0, rate), definitions={"e": "exp(t - 1000)"}, amount=f"x + 0 * ({rate})"))
    assert found.final == pytest.approx({"x": amount, "amount": amount}, rel=1e-7)


def test_an_undefined_term_is_not_hidden_by_min():
    assert not ds.simulate(process(2, x=(0, "min(1, sqrt(1 - t))"))).ok


def test_a_function_that_a_library_lacks_is_an_error():
    with pytest.raises(AttributeError, match="abs"):
        Arithmetic(math, {"min": min, "max": max}, interpolator=None)


@pytest.mark.parametrize("backend", ["casadi", "pyomo"])
def test_every_function_is_itself_in_the_replay_and_in_both_back_ends(backend):
    names = [name for name, arguments in FUNCTIONS.items() if arguments == 1]
    at = {name: {"abs": -0.6, "acosh": 1.6}.get(name, 0.6) for name in names}
    states = {f"of_{name}": (0, f"{name}({at[name]} * one)") for name in names}
    result = ds.solve(ds.ControlProblem(process=process(1, one=(1, "0"), **states), maximize="one"), backend=backend)
    final = ds.simulate(result.problem, result.recipe).final
    for name in names:
        exact = 0.6 if name == "abs" else getattr(math, name)(at[name])
        assert (final[f"of_{name}"], result.recipe.collocation.states[f"of_{name}"][-1]) == pytest.approx(
            (exact, exact), rel=1e-3
        )


def result_with(states, problem):
    """A result whose optimiser saw these states at the times 0, 0.9 and 2."""
    recipe = {"duration": 2, "collocation": {"times": [0, 0.9, 2], "states": {"x": states}}}
    return ds.Result(kind="control", status="feasible", objective=states[-1], recipe=recipe, problem=problem)


def test_a_replay_error_is_shown_beside_its_tolerance_and_explained_beyond_it():
    problem = maximise("x", 2, x=(0, "1"))
    near, far = (ds.verify(result_with([0, middle, 2], problem)) for middle in (0.901, 1.0))
    assert verdict(near) == "passed (replay error 5.0e-04, within its tolerance of 1e-03)"
    assert "passed (replay error 5.0e-02, above its tolerance of 1e-03)" in verdict(far)
    assert "coarse for x near t = 0.9. A finer replay confirms the first" in verdict(far)


@pytest.mark.parametrize(("limit", "ok"), [(2, True), (0.9, False)])
def test_a_finer_replay_overrules_one_that_has_missed_what_the_optimiser_saw(limit, ok, monkeypatch):
    monkeypatch.setattr(StepCheck, "shortened_end", lambda *_: None)
    problem = maximise("x", 2, x=(0, "exp(-((t - 0.9) / 1e-4)^2) / (1e-4 * sqrt(pi))"), path=[f"x <= {limit}"])
    assert ds.simulate(problem).final["x"] < 0.1
    verification = ds.verify(result_with([0, 0.5, 1], problem))
    assert (verification.ok, verification.replay_error) == (ok, pytest.approx(0, abs=1e-5))
