"""Errors, intervals and regions against theory, and what is said where the records fix too little."""

import re

import numpy as np
import pytest
from numpy import exp
from scipy import stats
from scipy.optimize import brentq

import dynsched as ds
from dynsched.problems.parameter_sets import Ellipsoid
from fitting.closed_forms import TIMES, check_against, decay, noisy, process

t = TIMES
LINE = process({"a": 1, "b": 1}, {"y": ("a", "b")})


def test_a_straight_line_has_the_figures_of_linear_regression():
    y = noisy(2 + 0.5 * t, 0.1)
    line, quantile = stats.linregress(t, y), stats.t.ppf(0.975, 14)
    for profile in (False, True):
        fit = ds.fit(LINE, {"t": t, "y": y}, "a,b", profile=profile, starts=1)
        for name, value, error in (("a", line.intercept, line.intercept_stderr), ("b", line.slope, line.stderr)):
            assert fit.parameters[name].error == pytest.approx(error, rel=1e-5)
            ends = value - quantile * error, value + quantile * error
            assert fit.parameters[name].interval == pytest.approx(ends, rel=1e-5)
    assert fit.correlation["a"]["b"] == pytest.approx(-t.mean() / np.sqrt(np.mean(t**2)))
    assert fit.region.radius == pytest.approx((2 * stats.f.ppf(0.95, 2, 14)) ** 0.5)
    assert fit.region.logarithmic == []


def test_a_profile_interval_ends_where_the_sum_of_squares_has_risen_enough():
    y = noisy(2 * exp(-1.5 * t), 0.15)
    fit = ds.fit(decay(), {"t": t, "A": y}, "k,A0", profile=True, starts=1)
    highest = fit.objective * (1 + stats.f.ppf(0.95, 1, 14) / 14)

    def excess(k):
        shape = exp(-k * t)
        return y @ y - (y @ shape) ** 2 / (shape @ shape) - highest

    k = fit.parameters["k"]
    assert fit.intervals == "profile"
    assert k.interval == pytest.approx([brentq(excess, 0.1, k.value), brentq(excess, k.value, 20)], rel=1e-4)


def test_an_open_end_of_a_profile_is_said():
    fit = ds.fit(decay(), {"t": [1, 2, 3, 4], "A": [0.03, -0.04, 0.05, -0.03]}, "k", profile=True)
    assert fit.parameters["k"].interval[1] is None
    assert "no upper limit" in fit.parameters["k"].note
    assert "to open" in str(fit)


def test_an_unknown_on_a_bound_has_no_error_and_is_not_counted():
    y = noisy(2 - 0.02 * t, 0.05)
    fit = ds.fit(LINE, {"t": t, "y": y}, "a,b=0:", profile=True)
    b = fit.parameters["b"]
    assert (b.value, b.error, b.note, b.interval[0]) == (0, None, "on its lower bound", 0)
    assert fit.parameters["a"].error == pytest.approx(stats.sem(y), rel=1e-5)
    assert fit.degrees_of_freedom == 15


@pytest.mark.parametrize(("bounds", "value", "side"), [("k=0.1:0.3", 0.3, "upper"), ({"k": (0.9, None)}, 0.9, "lower")])
def test_a_bound_that_is_not_zero(bounds, value, side):
    k = ds.fit(decay(), {"t": t, "A": noisy(exp(-0.6 * t))}, bounds).parameters["k"]
    assert (k.value, k.error, k.note) == (value, None, f"on its {side} bound")


@pytest.mark.parametrize("guess", [1, 0, -3e4])
def test_an_unknown_without_bounds_may_have_either_sign(guess):
    y = noisy(2 - 0.3 * t)
    fit = ds.fit(LINE.replace(parameters={"a": 1, "b": guess}), {"t": t, "y": y}, "a,b", starts=1)
    check_against(fit, lambda a, b: y - a - b * t, [2, -0.3])
    assert ("sign" in (fit.parameters["b"].note or "")) == (guess > 0)


def test_a_guess_on_its_bound_leaves_it():
    y = noisy(exp(-0.6 * t))
    check_against(ds.fit(decay(0), {"t": t, "A": y}, "k=0:", starts=1), lambda k: y - exp(-k * t), [0.6])


@pytest.mark.parametrize(
    ("rate", "fixed"),
    [("k1 + k2", "k1 + k2"), ("k1 * k2", "k1 * k2"), ("k1 / k2", "k1 / k2"), ("k1 + 2 * k2", "k1 + 2 * k2")],
)
def test_a_combination_that_alone_is_fixed_is_named(rate, fixed):
    model = process({"k1": 1, "k2": 1, "A0": 1, "idle": 7}, {"A": ("A0", f"-({rate}) * A"), "B": (0, "idle")})
    records = {"t": t, "A": noisy(2 * exp(-0.6 * t))}
    fit, plain = ds.fit(model, records, "k1,k2,A0,idle"), ds.fit(decay(), records, "k,A0", starts=1)
    assert [name for name, each in fit.parameters.items() if each.error is None] == ["k1", "k2", "idle"]
    said, value = fit.parameters["k1"].note.split(" = ")
    assert said == f"not identifiable: the records fix only {fixed}"
    assert float(value) == pytest.approx(plain.parameters["k"].value, rel=1e-4)
    assert fit.parameters["idle"].value == 7
    assert fit.parameters["A0"].error == pytest.approx(plain.parameters["A0"].error, rel=1e-4)
    assert list(fit.region.values) == ["k1", "A0"]  # the first carries the error of the combination
    assert "cannot tell k1 and k2 apart" in str(fit)


def test_rates_that_are_too_fast_for_the_samples_grow_without_end():
    """The samples are at the equilibrium, or a little beyond it at first."""
    model = process({"k1": 1, "k2": 1}, {"A": (1, "k2 * (1 - A) - k1 * A")})
    y = np.array([0.23, 0.25, 0.26, 0.25, 0.26])
    fit = ds.fit(model, {"t": [1, 2, 3, 4, 5], "A": y}, "k1,k2")
    assert fit.objective == pytest.approx(np.sum((y - 0.25) ** 2), rel=1e-6)
    assert re.search(r"fix only k1 / k2 = (3|2\.9999\d|3\.0000\d)\. The fit improves as they grow", fit.warnings[0])


def test_no_good_guess_is_needed():
    """With rates of 1, all is over before the first sample."""
    model = process({"k1": 1, "k2": 1}, {"A": (1, "-k1 * A"), "B": (0, "k1 * A - k2 * B")})
    times = 1e4 * t

    def formula(a, b):
        return np.append(exp(-a * times), a / (b - a) * (exp(-a * times) - exp(-b * times)))

    y = noisy(formula(1e-4, 3e-5))
    records = {"t": times, "A": y[:16], "B": y[16:]}
    check_against(ds.fit(model, records, "k1,k2"), lambda *x: y - formula(*x), [1e-4, 3e-5])
    alone = ds.fit(model, records, "k1,k2", starts=1)
    assert [each.error for each in alone.parameters.values()] == [None, None]


def test_the_starts_end_once_they_agree_and_a_seed_repeats_them():
    records = {"t": t, "A": noisy(exp(-0.6 * t))}
    first, second = (ds.fit(decay(), records, "k", seed=3) for _ in range(2))
    assert (first.starts, first.agreeing_starts) == (3, 3)
    assert first.parameters == second.parameters
    assert ds.fit(decay(), records, "k", starts=7).starts == 7


def test_records_without_noise():
    fit = ds.fit(decay(), {"t": t, "A": 2 * exp(-0.6 * t)}, "k,A0", profile=True)
    assert fit.converged
    assert [each.value for each in fit.parameters.values()] == pytest.approx([0.6, 2], rel=1e-7)
    assert fit.verify().ok


def test_as_many_unknowns_as_values_leave_no_error():
    fit = ds.fit(decay(), {"t": [2], "A": [0.25]}, "k")
    assert fit.parameters["k"].value == pytest.approx(np.log(2))
    assert (fit.parameters["k"].error, fit.region, fit.converged) == (None, None, True)


def test_columns_with_unlike_noise_are_pointed_out():
    model = process({"k": 1}, {"A": (1, "-k * A"), "T": (300, "50 * k * A")})
    records = {"t": t, "A": noisy(exp(-t), 0.002), "T": noisy(350 - 50 * exp(-t), 1, seed=1)}
    assert "residuals of T" in ds.fit(model, records, "k", starts=1).warnings[0]
    assert ds.fit(model, records, "k", sigma={"A": 0.002}, starts=1).warnings == []


def test_the_region_of_an_arrhenius_law_follows_the_sum_of_squares():
    model = process({"k0": 1e6, "E": 5000}, {"A": (1, "-k0 * exp(-E / T) * A")})
    times, kelvin = np.tile(t, 2), np.repeat([340.0, 350.0], 16)
    y = noisy(exp(-1e6 * exp(-5000 / kelvin) * times))
    fit = ds.fit(model, {"batch": kelvin, "t": times, "T": kelvin, "A": y}, "k0,E", starts=1)
    assert fit.region.logarithmic == ["k0"]
    angles = np.linspace(0, 2 * np.pi, 24)
    edge = Ellipsoid.of(fit.region, ["k0", "E"]).values(np.array([np.cos(angles), np.sin(angles)]), 1.0)
    rises = [np.sum((y - exp(-k0 * exp(-energy / kelvin) * times)) ** 2) / fit.objective - 1 for k0, energy in edge.T]
    assert rises == pytest.approx([2 / 30 * stats.f.ppf(0.95, 2, 30)] * 24, rel=0.05)


@pytest.mark.slow
def test_about_95_percent_of_the_intervals_hold_the_true_value():
    """Of 200, 190 are expected, with a standard deviation of 3.1."""
    model = process({"k1": 1, "k2": 1}, {"A": (1, "-k1 * A"), "B": (0, "k1 * A - k2 * B")})
    truth, times = {"k1": 0.9, "k2": 0.4}, t[1::3]
    a, b = exp(-0.9 * times), 0.9 / (0.4 - 0.9) * (exp(-0.9 * times) - exp(-0.4 * times))
    held = {"k1": 0, "k2": 0, "both": 0}
    for seed in range(200):
        y = noisy(np.append(a, b), 0.02, seed)
        fit = ds.fit(model, {"t": times, "A": y[:5], "B": y[5:]}, "k1,k2", starts=1)
        for name, value in truth.items():
            held[name] += fit.parameters[name].interval[0] <= value <= fit.parameters[name].interval[1]
        region = fit.region
        steps = [
            (value * np.log(truth[name] / value) if name in region.logarithmic else truth[name] - value)
            / region.errors[name]
            for name, value in region.values.items()
        ]
        held["both"] += steps @ np.linalg.solve(region.correlation, steps) <= region.radius**2
    assert all(182 <= count <= 197 for count in held.values()), held
