"""Phases, doses, switches, tables, levels and indexed names in one batch, against closed forms and enumeration."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from marks import quick_among, slow
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize_scalar

import dynsched as ds
from collocation.cases import BACKENDS, maximise, minimise

both_backends = pytest.mark.parametrize("backend", ["casadi", pytest.param("pyomo", marks=slow)])


def solved(problem, backend="casadi", **options):
    result = ds.solve(problem, backend=backend, time_limit=300, **options)
    assert result.status == "feasible", result.explanation
    assert ds.verify(result).ok
    return result


def best_of(function, low, high):
    found = minimize_scalar(lambda x: -function(x), bounds=(low, high), method="bounded", options={"xatol": 1e-10})
    return found.x, -found.fun


SEMIBATCH = minimise(
    "duration",
    {"min": 1, "max": 12},
    definitions={"k": "3 * exp(6000 * (1/350 - 1/T))"},
    states={"T": {"initial": 300, "rate": "q", "max": 350}},
    A=(0, "F - k * A"),
    P=(0, "k * A"),
    fed=(0, "F"),
    controls={"q": {"min": -40, "max": 50}, "F": {"min": 0, "max": 1}},
    final=["P >= 0.98", "T <= 310"],
    phases=[
        {"name": "heat", "controls": {"F": 0}, "final": ["T >= 345"]},
        {"name": "feed", "path": ["T >= 345"], "final": ["fed == 1"]},
        {"name": "finish", "controls": {"F": 0}},
    ],
)
ON_OR_OFF = minimise(
    "integral((T - 69)^2)", 150, T=(40, "(40 + 60 * u - T) / 120"), controls={"u": {"values": [0, 1], "moves": 15}}
)
ONE_DOSE = maximise(
    "P", 120, parameters={"d": 1}, G=(1, "-0.02 * G"), P=(0, "0.02 * G"), events=[{"at": 24, "set": {"G": "G + d"}}]
)
FREE_DOSE = maximise(
    "P + s / 2 - s^2 / 2",
    3,
    decisions={"s": {"min": 0, "max": 3}},
    G=(0, "-G"),
    P=(0, "G"),
    events=[{"at": "s", "set": {"G": "G + 1"}}],
)
FULL_VESSEL = maximise(
    "B - 0.3 * F",
    6,
    decisions={"F": {"min": 0.1, "max": 4}},
    definitions={"f": "F if V < 5 else 0"},
    V=(1, "f"),
    A=(0, "f - A / 2"),
    B=(0, "A / 2"),
)
INTERIOR = minimise(
    "integral(u^2)",
    3,
    x=(0, "u"),
    controls={"u": {"min": -5, "max": 5}},
    phases=[{"name": "up", "duration": 1.3, "final": ["x == 2"]}, {"name": "down"}],
    final=["x == 1"],
)


def shortest_semibatch():
    """Heat at full rate, feed at full rate from 345 K, hold at 350 K, and cool at full rate just in time."""

    def made(duration):
        def rates(t, y):
            temperature = min(300 + 50 * t, 350, 310 + 40 * (duration - t))
            reaction = 3 * math.exp(6000 * (1 / 350 - 1 / temperature)) * y[0]
            return [(t < 1.9) - reaction, reaction]

        return solve_ivp(rates, (0.9, duration), [0, 0], rtol=1e-10, atol=1e-12, max_step=0.05).y[1, -1]

    return brentq(lambda duration: made(duration) - 0.98, 3, 4)


def best_switching():
    """All 2^15 sequences, each interval in closed form."""
    targets = 40.0 + 60 * np.array(list(itertools.product((0, 1), repeat=15))).T
    temperature, total, decay = 40.0, 0.0, math.exp(-10 / 120)
    for target in targets:
        steady, gap = target - 69, temperature - target
        total = total + 10 * steady**2 + 240 * steady * gap * (1 - decay) + 60 * gap**2 * (1 - decay**2)
        temperature = target + gap * decay
    return total.min()


def made_in_a_full_vessel(flow):
    stop = min(4 / flow, 6)
    return flow * stop - 2 * flow * (1 - math.exp(-stop / 2)) * math.exp((stop - 6) / 2) - 0.3 * flow


CLOSED_FORMS = {
    "semibatch": (SEMIBATCH, shortest_semibatch),
    "on or off": (ON_OR_OFF, best_switching),
    "one dose": (ONE_DOSE, lambda: 2 - math.exp(-2.4) - math.exp(-1.92)),
    "a dose at a free time": (FREE_DOSE, lambda: best_of(lambda s: 1 - math.exp(s - 3) + s / 2 - s**2 / 2, 0, 3)[1]),
    "a switch in the state": (FULL_VESSEL, lambda: best_of(made_in_a_full_vessel, 0.7, 4)[1]),
    "an interior condition": (INTERIOR, lambda: 4 / 1.3 + 1 / 1.7),
}
QUICK = [(name, "casadi") for name in list(CLOSED_FORMS)[2:]] + [("an interior condition", "pyomo")]


@pytest.mark.parametrize(("name", "backend"), quick_among(QUICK, CLOSED_FORMS, BACKENDS))
def test_the_optimum_is_the_known_one(name, backend):
    problem, optimum = CLOSED_FORMS[name]
    result = solved(problem, backend)
    assert result.objective == pytest.approx(optimum(), rel=5e-5)
    assert result.explanation is None


@pytest.mark.parametrize(
    "name", [name if name == "one dose" else pytest.param(name, marks=slow) for name in CLOSED_FORMS]
)
def test_the_pyomo_model_has_the_same_optimum(name):
    problem, optimum = CLOSED_FORMS[name]
    model = ds.to_pyomo(problem)
    pyo.SolverFactory("dynsched.ipopt").solve(model)
    assert ds.from_pyomo(model).objective == pytest.approx(optimum(), rel=5e-5)


@slow
def test_an_on_off_chiller_keeps_its_band_at_the_least_cost():
    """Rounding the relaxed optimum leaves the band. The reference tries all 2^14 sequences."""
    prices = 1 + np.sin(np.arange(14) / 1.5) ** 2
    settings = np.array(list(itertools.product((0, 1), repeat=14)))
    temperatures = 6 + np.cumsum(1.3 - 3.1 * settings, axis=1)
    allowed = ((temperatures >= 4) & (temperatures <= 7.5)).all(axis=1) & (temperatures[:, -1] <= 6)
    problem = minimise(
        "integral(price(t) * on)",
        14,
        tables={"price": {"x": range(15), "y": [*prices, 0], "interpolation": "constant"}},
        states={"T": {"initial": 6, "rate": "1.3 - 3.1 * on", "min": 4, "max": 7.5}},
        controls={"on": {"values": [0, 1], "moves": 14}},
        final=["T <= initial(T)"],
    )
    assert solved(problem).objective == pytest.approx((settings @ prices)[allowed].min(), rel=1e-6)


def test_a_recipe_has_its_phases():
    phases = solved(INTERIOR).recipe.phases
    assert [(each.name, each.start, each.end) for each in phases] == [
        ("up", 0, pytest.approx(1.3)),
        ("down", pytest.approx(1.3), 3),
    ]


def test_a_phase_has_its_own_parameters_and_bounds():
    """The slow phase is as short as it may be."""
    phases = [
        {"name": "slow", "duration": {"min": 0.5}, "parameters": {"gain": 0.1}},
        {"name": "fast", "controls": {"u": {"max": "2 * limit"}}},
    ]
    controls = {"u": {"min": 0, "max": "limit"}}
    problem = maximise("x", 2, parameters={"gain": 1, "limit": 3}, x=(0, "gain * u"), controls=controls, phases=phases)
    assert solved(problem).objective == pytest.approx(0.5 * 0.1 * 3 + 1.5 * 6, rel=1e-5)


@both_backends
def test_a_feed_stops_at_a_chosen_time(backend):
    decisions = {"stop": {"min": 0, "max": 4}}
    problem = maximise("B - 0.3 * stop", 4, decisions=decisions, A=(0, "if(t < stop, 1, 0) - A"), B=(0, "A"))
    assert solved(problem, backend).recipe.decisions["stop"] == pytest.approx(4 + math.log(0.7), rel=1e-4)


@both_backends
def test_a_limit_holds_just_after_a_dose(backend):
    problem = maximise(
        "d",
        2,
        decisions={"d": {"min": 0, "max": 9}},
        states={"G": {"initial": 1, "rate": "-G", "max": 1.5}},
        events=[{"at": 1, "set": {"G": "G + d"}}],
    )
    assert solved(problem, backend).objective == pytest.approx(1.5 - math.exp(-1), rel=1e-5)


@slow
@pytest.mark.parametrize("backend", BACKENDS)
def test_a_thermostat_slides_along_its_set_point(backend):
    """It heats until T = S, which takes 2 ln(120 / (420 - S)), and then only makes up for the loss."""

    def value(set_point):
        reached = 2 * math.log(120 / (420 - set_point))
        return set_point / 10 - (60 * reached + (set_point - 300) / 2 * (6 - reached)) ** 2 / 5000

    problem = maximise(
        "T / 10 - E^2 / 5000",
        6,
        decisions={"S": {"min": 310, "max": 400}},
        definitions={"Q": "if(T < S, 60, 0)"},
        T=(300, "Q - (T - 300) / 2"),
        E=(0, "Q"),
    )
    assert solved(problem, backend).objective == pytest.approx(best_of(value, 310, 400)[1], rel=1e-5)


@both_backends
def test_uneven_moves_are_where_they_were_asked_for(backend):
    """The best constant on each interval is the mean of t there."""
    result = solved(minimise("integral((u - t)^2)", 2, controls={"u": {"moves": [0, 0.3, 1]}}), backend)
    profile = result.recipe.controls["u"]
    assert profile.times == pytest.approx([0, 0.6, 2])
    assert profile.values == pytest.approx([0.3, 1.3], rel=1e-5)


@both_backends
def test_a_peak_is_held_down(backend):
    """In each of ten moves, u * A starts at the peak."""

    def left(peak):
        amount = 1.0
        for _ in range(10):
            amount *= math.exp(-0.1 * peak / amount)
        return amount

    controls = {"u": {"min": 0, "max": 20, "moves": 10}}
    problem = minimise("peak(u * A)", A=(1, "-u * A"), controls=controls, final=["A <= 0.2 * initial(A)"])
    assert solved(problem, backend).objective == pytest.approx(brentq(lambda p: left(p) - 0.2, 0.5, 0.95), rel=1e-4)


@both_backends
def test_a_logged_input_is_followed_between_all_its_points(backend):
    """The best steady u is the input's mean, which the trapezoids give exactly."""
    times = np.linspace(0, 1, 289)
    logged = 1 + np.sin(6 * times) / 2 + np.random.default_rng(0).normal(0, 0.05, len(times))
    tables = {"inflow": {"x": times, "y": logged}}
    problem = minimise("integral((inflow(t) - u)^2)", tables=tables, controls={"u": {"min": 0, "max": 2, "moves": 1}})
    mean = np.trapezoid(logged, times)
    left, right = logged[:-1] - mean, logged[1:] - mean
    assert solved(problem, backend).objective == pytest.approx(np.mean(left**2 + left * right + right**2) / 3, rel=1e-5)


@both_backends
def test_an_optimum_may_lie_on_a_corner_of_a_table(backend):
    tables = {"activity": {"x": [300, 330, 345, 380], "y": [0.1, 0.8, 2, 0.5]}}
    problem = maximise("B", tables=tables, decisions={"T": {"min": 300, "max": 380}}, B=(0, "activity(T) * (1 - B)"))
    assert solved(problem, backend).objective == pytest.approx(1 - math.exp(-2), rel=1e-4)


@both_backends
def test_tanks_in_series_give_the_erlang_density(backend):
    """The pulse in the last of five tanks is highest at t = 4."""
    states = {"c[1]": {"initial": 1, "rate": "-c[1]"}, "c[2..5]": {"initial": 0, "rate": "c[i - 1] - c[i]"}}
    result = solved(maximise("c[5]", {"min": 1, "max": 9}, states=states), backend)
    assert result.objective == pytest.approx(4**4 * math.exp(-4) / 24, rel=1e-5)


def column(trays):
    """A batch still with a sharp front in its trays."""
    states = {
        "M": {"initial": 100, "rate": "L - 100"},
        "x[0]": {"initial": 0.5, "rate": "(L * x[1] - 100 * y[0] + (100 - L) * x[0]) / M"},
        "x[1..N]": {"initial": 1, "rate": "(L * (x[i + 1] - x[i]) + 100 * (y[i - 1] - y[i])) / 0.1"},
        "x[N + 1]": {"initial": 1, "rate": "1000 * (y[N] - x[N + 1])"},
        "D": {"initial": 0.1, "rate": "100 - L"},
        "xD": {"initial": 1, "rate": "(100 - L) * (x[N + 1] - xD) / D"},
    }
    return minimise(
        "duration - D",
        {"min": 0.5, "max": 10},
        parameters={"N": trays},
        definitions={"L": "100 * R / (1 + R)", "y[0..N]": "1.2 * x[i] / (0.2 + x[i])"},
        states=states,
        controls={"R": {"min": 0, "max": 15}},
        final=["xD >= 0.99"],
    )


@slow
@pytest.mark.parametrize(("trays", "backend"), [(20, "casadi"), (20, "pyomo"), (50, "casadi")])
def test_a_column_comes_near_to_what_its_balance_allows(trays, backend):
    """All the light component, at 99 %, is the most distillate. Taking it off needs a hundredth of an hour each."""
    most = (50 + 0.1 * (trays + 2)) / 0.99
    assert -0.99 * most < solved(column(trays), backend).objective < -0.965 * most
