"""Many samples of a recipe at once, against closed forms."""

import logging
import math

import numpy as np
import pytest

import dynsched as ds
from dynsched.given_recipes import recipe_for
from dynsched.problems.flattening import flatten
from dynsched.verification.recipes import Replays
from dynsched.verification.samples.chains import Chain, RecipeRun
from dynsched.verification.samples.sampling import robustness_of, sampled
from dynsched.verification.samples.worst_cases import worst_cases

DEVIATIONS = np.linspace(-1, 1, 9)[None]
K = 1 + 0.5 * DEVIATIONS[0]


def never():
    return False


def state(initial, rate, **keys):
    return {"initial": initial, "rate": rate, **keys}


def chain(**keys):
    process = flatten(ds.Process(**{"duration": 3, "parameters": {"k": 1}, "uncertain": {"k": "50%"}, **keys}))
    recipe = recipe_for(process, dict.fromkeys(process.controls, RAMP), None, None, None, None)
    return Chain((RecipeRun("", process, recipe),), Replays())


DECAY = {"A": state(1, "-k * A")}
SERIES = DECAY | {"B": state(0, "k * A - 2 * B")}
HIGHEST_B = (K / 2) ** (2 / (2 - K))
RAMP = ds.Profile(interpolation="linear", times=[0, 1, 3], values=[0, 2, 1])
PHASES = [
    {"name": "slow", "duration": 1},
    {"name": "fast", "duration": 2, "parameters": {"k": "2 * k"}, "set": {"A": "A + 1"}},
]
# The keys of a process with one condition `... <= 2`, and that condition's left side at its worst.
TOGETHER = {
    "decay": ({"states": DECAY, "final": "A <= 2"}, np.exp(-3 * K)),
    "a peak between two steps": ({"states": SERIES, "path": "B <= 2"}, HIGHEST_B),
    "peak": ({"states": SERIES, "final": "peak(B) <= 2"}, HIGHEST_B),
    "integral": ({"states": DECAY, "final": "integral(A) <= 2"}, (1 - np.exp(-3 * K)) / K),
    "stiff": ({"states": DECAY | {"y": state(0, "1e7 * (A - y)")}, "final": "y <= 2"}, np.exp(-3 * K)),
    "initial value": ({"states": {"x": state("k", 0.1)}, "final": "x + initial(x) <= 2"}, 2 * K + 0.3),
    "algebraics in any sequence": (
        {
            "states": {"x": state(1, "-w")},
            "algebraics": {"w": {"equation": "z^3 == x", "guess": 1}, "z": {"equation": "w == k * z^3", "guess": 1}},
            "final": "z <= 2",
        },
        np.exp(-K),
    ),
    "switch in the state": ({"states": {"x": state(0, "if(x < 1, k, 0.2)")}, "final": "x <= 2"}, 1 + 0.2 * (3 - 1 / K)),
    "sliding": ({"states": {"x": state(0, "if(x < k, 1, -1)")}, "final": "x <= 2"}, K),
    "a peak of an algebraic": (
        {"states": {"x": state(0, "k")}, "algebraics": {"z": {"equation": "z == sin(x + 0.3)"}}, "path": "z <= 2"},
        np.ones(len(K)),
    ),
    "switch at an uncertain time": ({"states": {"x": state(0, "if(t < k, 1, 0)")}, "final": "x <= 2"}, K),
    "running out": ({"states": {"x": state(1, "-2 * k * sqrt(x)"), "y": state(0, "x")}, "final": "y <= 2"}, 1 / 3 / K),
    "ramp": ({"states": {"x": state(0, "k * u / 4")}, "controls": {"u": {}}, "final": "x <= 2"}, K),
    "logged input": (
        {"tables": {"f": {"x": [0, 1, 3], "y": [0, 2, 1]}}, "states": {"x": state(0, "k * f(t) / 4", max=2)}},
        K,
    ),
    "dose": (
        {"states": DECAY, "events": [{"at": 2, "set": {"A": "A + k"}}], "final": "A <= 2"},
        (np.exp(-2 * K) + K) * np.exp(-K),
    ),
    "phases": ({"states": DECAY, "phases": PHASES, "final": "A <= 2"}, (np.exp(-K) + 1) * np.exp(-4 * K)),
    "a test of the parameter": (
        {"states": {"x": state(0, "if(k > 1.1, 0.5, 0.1)")}, "final": "x <= 2"},
        np.where(K > 1.1, 1.5, 0.3),
    ),
    "a bound from the parameter": ({"states": {"x": state(0, 0.1, max="2 * k")}}, 2.3 - 2 * K),
}
ONE_BY_ONE = {
    "dose at an uncertain time": (
        {"states": {"x": state(0, "-x")}, "events": [{"at": "k", "set": {"x": 1}}], "final": "x <= 2"},
        np.exp(K - 3),
    ),
}


@pytest.mark.parametrize("name", [*TOGETHER, *ONE_BY_ONE])
def test_each_sample_has_its_closed_form(name, caplog):
    keys, expected = (TOGETHER | ONE_BY_ONE)[name]
    with caplog.at_level(logging.INFO, "dynsched"):
        found = chain(**keys).excesses(DEVIATIONS, 1.0, never)
    assert found.amounts[0] + 2 == pytest.approx(expected, abs=2e-5)
    assert not found.breaks_down.any()
    assert ("each is replayed" in caplog.text) == (name in ONE_BY_ONE)


def test_a_sample_that_blows_up_breaks_down():
    """x' = k x^2 has its pole at 1 / k."""
    found = chain(duration=0.85, states={"x": state(1, "k * x^2")}, final="x >= 1").excesses(DEVIATIONS, 1.0, never)
    assert found.breaks_down.tolist() == (0.85 * K > 1).tolist()


def test_the_share_of_failures_is_that_of_the_range():
    """A falls to exp(-2.7) only with k above 0.9, which is 60 % of the range."""
    one = chain(states=DECAY, final=f"A <= {math.exp(-2.7)}")
    found = robustness_of([("", one)], {one: sampled(one, 4000, "seed", False, never)}, 4000, "nominal")
    assert found.failures / 4000 == pytest.approx(0.4, abs=0.025)
    (margin,) = found.margins
    assert margin.failures == found.failures
    assert margin.margin == pytest.approx(math.exp(-2.7) - math.exp(-1.5), abs=2e-3)
    assert margin.parameters["k"] == pytest.approx(0.5, abs=3e-3)


@pytest.mark.parametrize(("has_tails", "share"), [(True, 0.0668), (False, (0.0668 - 0.0228) / 0.9545)])
def test_a_confidence_region_is_sampled_with_or_without_its_tails(has_tails, share):
    """The normal distribution has 6.68 % beyond 1.5 errors, and 2.28 % beyond 2."""
    region = {"values": {"k": 1}, "errors": {"k": 0.1}, "correlation": [[1]], "radius": 2}
    one = chain(confidence_regions=[region], states={"x": state("k", 0)}, final="x <= 1.15")
    assert sampled(one, 20_000, "seed", has_tails, never)[1].fails.mean() == pytest.approx(share, abs=0.006)


def test_the_worst_case_may_lie_inside_the_ranges():
    names = {"a": 0.0, "b": 0.0, "c": 0.0}
    hill = "1 - (a - 0.37)^2 - 3 * (b + 0.21 - a / 2)^2 + c"
    ranges = {name: {"min": -1, "max": 1} for name in names}
    one = chain(parameters=names, uncertain=ranges, states={"x": state(hill, 0)}, final="x <= 1.5")
    worst = worst_cases(one, 1.0, never)
    assert worst.excesses.amounts[0, 0] == pytest.approx(0.5, abs=1e-4)
    assert worst.deviations[:, 0] == pytest.approx([0.37, -0.025, 1], abs=0.02)


@pytest.mark.parametrize("count", [2, 12])
def test_the_worst_case_of_a_sum_over_an_ellipsoid(count):
    """It lies the radius times the sum's own standard error above the centre."""
    names, correlation = [f"k{n}" for n in range(count)], 0.6 + 0.4 * np.eye(count)
    errors = 0.1 * np.arange(1, count + 1)
    region = {"values": dict.fromkeys(names, 1), "errors": dict(zip(names, errors, strict=True)), "radius": 2.5}
    keys = {"parameters": region["values"], "uncertain": {}, "states": {"x": state(" + ".join(names), 0)}}
    one = chain(**keys, confidence_regions=[region | {"correlation": correlation.tolist()}], final=f"x <= {count}")
    excess = worst_cases(one, 1.0, never).excesses.amounts[0, 0]
    assert excess == pytest.approx(2.5 * math.sqrt(errors @ correlation @ errors), rel=2e-4)
