"""Models in CasADi become processes with the same equations."""

import math
import random

import casadi as ca
import numpy as np
import pytest
from marks import quick_first, slow

import dynsched as ds
from dynsched.problems.expressions import evaluate
from dynsched.problems.flattening import flatten
from dynsched.problems.scalars import SCALAR

in_both = pytest.mark.parametrize("kind", [ca.SX, ca.MX], ids=["SX", "MX"])


def rates_at(process, point):
    flat = flatten(process)
    values = {**flat.parameters, **point}
    for name, tree in flat.definitions.items():
        values[name] = evaluate(tree, values, SCALAR)
    return [evaluate(state.rate, values, SCALAR) for state in flat.states.values()]


def check_rates(x, ode, points):
    process = ds.Process.from_casadi({"x": x, "ode": ode}, initial=0, duration=1)
    own = ca.Function("own", [x], [ode])
    for point in points:
        found = rates_at(process, dict(zip(process.states, map(float, point), strict=True)))
        assert found == pytest.approx(own(point).full().ravel(), rel=1e-8, abs=1e-9)
    return process


@in_both
def test_a_vector_and_a_matrix_product(kind):
    c, k = kind.sym("c", 2), kind.sym("k", 2)
    dae = {"x": c, "p": k, "ode": ca.blockcat([[-k[0], 0], [k[0], -k[1]]]) @ c}
    process = ds.Process.from_casadi(dae, initial={"c": [1, 0]}, duration=1, parameters={"k": np.array([2, 1])})
    final = ds.simulate(process).final
    assert (final["c[0]"], final["c[1]"]) == pytest.approx((math.exp(-2), 2 * (math.exp(-1) - math.exp(-2))), rel=1e-6)


@in_both
def test_algebraics_the_time_and_a_quadrature(kind):
    """z = x, so x = exp(-t)."""
    x, z, time = kind.sym("x"), kind.sym("z"), kind.sym("time")
    dae = {"x": x, "z": z, "t": time, "ode": -z, "alg": z**3 + z - x**3 - x, "quad": time * x}
    final = ds.simulate(ds.Process.from_casadi(dae, initial=[1], duration=1)).final
    assert (final["x"], final["quad"]) == pytest.approx((1 / math.e, 1 - 2 / math.e), rel=1e-6)


def test_a_result_is_saved_loaded_and_verified(tmp_path):
    """The regulator x' = u from 1 has the least cost tanh(1)."""
    x, u = ca.MX.sym("x"), ca.MX.sym("u")
    dae = {"x": x, "u": u, "ode": u, "quad": x**2 + u**2}
    process = ds.Process.from_casadi(dae, initial={"x": 1}, duration=1, controls={"u": {"min": -2, "max": 2}})
    ds.solve(ds.ControlProblem(process=process, minimize="quad")).save(tmp_path / "result.json")
    result = ds.load_result(tmp_path / "result.json")
    assert result.objective == pytest.approx(math.tanh(1), rel=1e-4)
    assert ds.verify(result).ok


def test_p_takes_parameters_decisions_and_controls():
    x, p = ca.SX.sym("x"), [ca.SX.sym(name) for name in "abc"]
    keys = {"parameters": {"a": 1}, "decisions": {"b": {"min": 0, "max": 5}}, "controls": {"c": ds.Control(max=9)}}
    process = ds.Process.from_casadi({"x": x, "p": p, "ode": p[0] + p[1] * p[2]}, {"x": "b"}, duration=2, **keys)
    assert ds.simulate(process, {"c": 3}, decisions={"b": 2}).final["x"] == pytest.approx(16)


def test_keys_are_dealt_out_among_the_entries_of_a_vector():
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u", 2)
    keys = {"states": {"x": {"initial": [1, 2], "min": 0}}, "controls": {"u": {"max": [3, 4]}}}
    process = ds.Process.from_casadi({"x": x, "u": u, "ode": u}, duration=1, **keys)
    assert [(each.initial, each.min) for each in process.states.values()] == [(1, 0), (2, 0)]
    assert {name: each.max for name, each in process.controls.items()} == {"u[0]": 3, "u[1]": 4}


@in_both
def test_names_change_only_where_expressions_cannot_use_them(kind):
    names = {"T.in": "T_in_", "T_in": "T_in", "t": "t_", "duration": "duration_", "2nd": "v2nd", "if": "if_"}
    names |= {each: each for each in ("lambda", "exp", "pi", "i", "θ", "term1")}
    x = ca.vertcat(*map(kind.sym, names))
    process = ds.Process.from_casadi({"x": x, "ode": x}, {name: n for n, name in enumerate(names)}, duration=1)
    final = ds.simulate(process).final
    assert [final[name] for name in names.values()] == pytest.approx(math.e * np.arange(len(names)), rel=1e-6)


def test_a_symbol_named_i_is_no_index():
    x, i = ca.SX.sym("x", 2), ca.SX.sym("i")
    process = ds.Process.from_casadi({"x": x, "p": i, "ode": [i, i]}, 0, duration=1, parameters={"i": 7})
    assert ds.simulate(process).final["x[1]"] == pytest.approx(7)


@in_both
def test_a_switch(kind):
    """The tank fills at 2 up to 1, and then at 0.5."""
    level = kind.sym("level")
    process = ds.Process.from_casadi({"x": level, "ode": ca.if_else(level < 1, 2, 0.5)}, [0], duration=2)
    assert process.states["level"].rate == "if(level < 1, 2, 0.5)"
    assert ds.simulate(process).final["level"] == pytest.approx(1.75, rel=1e-6)


POINTS = np.random.default_rng(0).uniform(-2, 2, (8, 2))


@pytest.mark.parametrize(
    "ode",
    [
        lambda x: ca.solve(ca.blockcat([[5, x[0]], [x[1] / 2, 3]]), ca.sin(x)),
        lambda x: ca.inv(ca.diag(x) + 9 * ca.DM.eye(2) + 1) @ x,
        lambda x: ca.if_else(x[0] > 0, x, 2 * x, True),
        lambda x: ca.logsumexp(x) * x + ca.norm_2(x) * ca.mmax(x),
        lambda x: ca.fmax(ca.fmin(x, ca.inf), ca.DM([-ca.inf, 0])),
        lambda x: ca.vertcat(x[0] > x[1], ca.MX(1, 1)),
        lambda x: ca.vertcat(ca.atan2(x[0], x[1]), ca.atan2(x[0], 0)),
    ],
    ids=["solve", "inverse", "short circuit", "reductions", "infinite limits", "a test and a zero", "atan2"],
)
def test_operations_within_nested_functions(ode):
    inner, x = ca.MX.sym("inner", 2), ca.MX.sym("x", 2)
    parts = ca.Function("parts", [inner], ca.vertsplit(ode(inner)))
    check_rates(x, ca.vertcat(*parts(ca.vertcat(x[1], x[0]))), POINTS)


@in_both
@pytest.mark.parametrize(("method", "reach"), [("linear", 3), ("bspline", 1)])
def test_interpolants(kind, method, reach):
    """CasADi extends a linear one beyond its grid."""
    grid, x = [-2, -1.2, 0, 0.5, 1.4, 2], kind.sym("x", 2)
    values = np.random.default_rng(1).normal(size=36)
    curves = ca.interpolant("curves", method, [grid], values[:12])
    surface = ca.interpolant("surface", method, [grid, grid[:1] + grid[2:]], values[:30])
    process = check_rates(x, curves(x[0]) + surface(x), reach * POINTS)
    assert "curves_table" in process.tables


def test_shared_terms_are_written_once():
    x = ca.SX.sym("x")
    term = x
    for _ in range(300):  # as a tree it would have 2^300 leaves
        term = 0.5 * ca.sin(term) + 0.4 * ca.cos(term)
    assert len(check_rates(x, term, [[0.3]]).model_dump_json()) < 50_000


@slow
def test_a_long_chain():
    x = ca.SX.sym("x", 50)
    total = sum(ca.sin(n * x[n % 50]) for n in range(5000))
    check_rates(x, total * x, [np.linspace(0, 1, 50)])


def positive(term):
    return 1 + term**2


OPERATIONS = [
    lambda a, b, c: a + b - c,
    lambda a, b, c: a - (b - c),
    lambda a, b, c: -a * b,
    lambda a, b, c: a / (positive(b) * positive(c)),
    lambda a, b, c: 1 / positive(a) - 2 * b,
    lambda a, b, c: positive(a) ** ca.tanh(b),
    lambda a, b, c: (-ca.sin(a)) ** 3 + positive(b) ** -0.7,
    lambda a, b, c: ca.exp(-(a**2)) + ca.log(positive(b)) + ca.sqrt(positive(c)),
    lambda a, b, c: ca.log1p(a**2) + ca.expm1(ca.cos(b)) + ca.log10(positive(c)),
    lambda a, b, c: ca.fmin(a, b) - ca.fmax(b, c) + ca.fabs(c),
    lambda a, b, c: ca.sign(a) * b + ca.copysign(c, a + 0.1),
    lambda a, b, c: ca.hypot(a, b) + ca.atan2(c, a + 0.1) + ca.asinh(b),
    lambda a, b, c: ca.if_else(a > b + 0.1, c, a),
    lambda a, b, c: ca.if_else(ca.logic_and(a < 0.3, ca.logic_not(b >= 0.2)), b, c),
    lambda a, b, c: ca.logic_or(a <= 0.1, b > 0.4) * c - (a < 0.7),
    lambda a, b, c: ca.if_else((a > 0.1) * (b > 0.2), c, -1.5),
]


@in_both
@pytest.mark.parametrize("seed", quick_first(15, range(100)))
def test_random_graphs_give_the_rates_of_casadi(kind, seed):
    chance, x = random.Random(seed), kind.sym("x", 3)
    terms = [*ca.vertsplit(x), kind(-1.5)]
    for _ in range(25):
        terms.append(chance.choice(OPERATIONS)(*chance.sample(terms, 3)))
    check_rates(x, ca.vertcat(*terms[-3:]), np.random.default_rng(seed).uniform(-2, 2, (5, 3)))


A, K = ca.MX.sym("A"), ca.MX.sym("k")
ROOT = ca.rootfinder("root", "newton", ca.Function("residual", [K, A], [K**3 + K - A]))
QUADRATIC = ca.interpolant("quadratic", "bspline", [range(6)], [1, 3, 2, 5, 4, 4], {"degree": [5]})


@pytest.mark.parametrize(
    ("dae", "keys", "message"),
    [
        ({"ode": -K * A}, {}, 'dae.ode: it uses the symbol "k", which is in none'),
        ({"p": K, "ode": K}, {}, 'the symbol "k" has no value'),
        ({"ode": ca.floor(A)}, {}, 'dae.ode: it uses "floor"'),
        ({"ode": ROOT(0, A)}, {}, 'dae.ode: it calls "root"'),
        ({"ode": QUADRATIC(A)}, {}, 'dae.ode: it calls "quadratic"'),
        ({"ode": ca.inf * A}, {}, "dae.ode: it holds inf"),
        ({"ode": ca.vertcat(A, A)}, {}, "2 equations for the 1 symbols of x"),
        ({"ode": ca.SX.sym("A")}, {}, "this is SX, and x is MX"),
        ({"x": 2 * A}, {}, "dae.x: this is an expression"),
        ({"u": ca.MX.sym("A")}, {}, 'two symbols are named "A"'),
        ({"odes": A}, {}, 'Did you mean "ode"'),
        ({}, {"initial": {}}, 'the state "A" has no initial value'),
        ({}, {"initial": {"a": 1}}, 'initial.a: x has no such symbol. Did you mean "A"'),
        ({}, {"initial": [1, 2]}, "2 values for 1 entries"),
        ({}, {"states": {"a": {"max": 1}}}, "states.a: the model has no such symbol"),
        ({"u": K, "ode": K}, {"controls": {"K": {"max": 1}}}, "controls.K: the model has no such symbol"),
    ],
)
def test_refusals(dae, keys, message):
    with pytest.raises(ds.InputError, match=message):
        ds.Process.from_casadi({"x": A, "ode": -A} | dae, **{"initial": [1], "duration": 1} | keys)
