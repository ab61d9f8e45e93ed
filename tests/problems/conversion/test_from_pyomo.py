"""Models in pyomo.dae become control problems with the same equations and the same optimum."""

import io
import math
import random

import numpy as np
import pyomo.environ as pyo
import pytest
from marks import quick_first, slow
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo.gdp import Disjunct

import dynsched as ds
from dynsched.problems.expressions import evaluate
from dynsched.problems.scalars import SCALAR

convert = ds.ControlProblem.from_pyomo
Skip = pyo.Constraint.Skip


def one_state(rate=lambda m, t: m.u[t], times=(0, 1), initial=0, limits=(None, None)):
    """It minimises x at the end."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(initialize=times)
    m.x, m.u = pyo.Var(m.t), pyo.Var(m.t, bounds=limits)
    m.dx = DerivativeVar(m.x)
    if rate:
        add_rate(m, rate)
    if initial is not None:
        m.x[times[0]].fix(initial)
    m.goal = pyo.Objective(expr=m.x[times[-1]])
    return m


def add_rate(m, rate):
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == rate(m, t))


def regulator():
    """Its least cost is tanh(1)."""
    m = one_state(initial=1)
    m.cost = Integral(m.t, wrt=m.t, rule=lambda m, t: m.x[t] ** 2 + m.u[t] ** 2)
    m.goal.expr = m.cost
    return m


def optimum(m, **options):
    result = ds.solve(convert(m), **options)
    assert ds.verify(result).ok
    return result.objective


def simulated(m, **given):
    return ds.simulate(convert(m), **given).objective


def near(number, tolerance=1e-6):
    return pytest.approx(number, rel=tolerance, abs=tolerance)


@pytest.mark.parametrize("backend", quick_first(1, ["casadi", "pyomo"]))
def test_a_result_is_saved_loaded_and_verified(backend, tmp_path):
    ds.solve(convert(regulator()), backend=backend).save(tmp_path / "result.json")
    result = ds.load_result(tmp_path / "result.json")
    assert result.objective == near(math.tanh(1), 1e-4)
    assert ds.verify(result).ok


def series_reactions():
    """A -> B -> C at the rates 2 and 1, as an AbstractModel."""
    m = pyo.AbstractModel()
    m.t, m.species = ContinuousSet(bounds=(0, 1)), pyo.Set(initialize=["A", "B", "by-product"], dimen=1)
    m.k = pyo.Param(m.species, mutable=True, default=0)
    m.c = pyo.Var(m.species, m.t, within=pyo.NonNegativeReals)
    m.dc = DerivativeVar(m.c)
    m.r = pyo.Expression(m.t, m.species, rule=lambda m, t, s: m.k[s] * m.c[s, t])

    @m.Constraint(m.t, m.species)
    def balance(m, t, s):
        if t == m.t.first():
            return m.c[s, t] == float(s == "A")
        return m.dc[s, t] + m.r[t, s] == (0 if s == "A" else m.r[t, m.species.prev(s)])

    m.goal = pyo.Objective(rule=lambda m: m.c["B", 1], sense=pyo.maximize)
    return m.create_instance({None: {"k": {"A": 2, "B": 1}}})


def test_an_indexed_model_keeps_its_names_and_is_left_unchanged():
    m, before, after = series_reactions(), io.StringIO(), io.StringIO()
    m.pprint(before)
    problem = convert(m)
    m.pprint(after)
    assert before.getvalue() == after.getvalue()
    assert problem.maximize == "c[B]"
    assert problem.process.parameters == {"k[A]": 2, "k[B]": 1, "k[by_product]": 0}
    assert ds.simulate(problem).objective == near(2 * (math.exp(-1) - math.exp(-2)))
    assert convert(m.clone()) == problem


def test_blocks_and_references():
    m = one_state(lambda m, t: -m.x[t], initial=1)

    @m.Block([1, 2])
    def tank(b, number):
        b.level = pyo.Var(m.t)
        b.change = DerivativeVar(b.level)
        b.inflow = pyo.Reference(m.x[:] if number == 1 else m.tank[1].level[:])
        b.balance = pyo.Constraint(m.t, rule=lambda b, t: b.change[t] == b.inflow[t] - b.level[t])
        b.level[0].fix(0)

    assert ds.simulate(convert(m)).final["tank_2_level"] == near(0.5 / math.e)


def test_reserved_names_and_a_label_that_is_a_parameter():
    m = one_state(None)
    m.i, m.duration, m.A = (pyo.Param(initialize=value, mutable=True) for value in (2, 3, 1))
    m.w = pyo.Param(["A", 1, 0.5], initialize={"A": 5, 1: 7, 0.5: 11}, mutable=True)
    m.y = pyo.Expression([1], m.t, rule=lambda m, n, t: m.i * m.duration * m.A * m.w["A"] * m.w[1] * m.w[0.5])
    add_rate(m, lambda m, t: m.y[1, t])
    assert simulated(m) == near(2310)


def test_a_long_chain_of_expressions():
    m = one_state(None)
    m.total = pyo.Expression(range(300), m.t, rule=lambda m, n, t: m.total[n - 1, t] + 1 if n else m.u[t])
    add_rate(m, lambda m, t: m.total[299, t])
    assert simulated(m, controls={"u": 1}) == near(300)


def test_a_mass_matrix():
    """The sum s of the states has 3 s' = -s, and their difference d has d' = -d."""
    m = one_state(None, initial=1)
    m.y = pyo.Var(m.t)
    m.dy = DerivativeVar(m.y)
    m.y[0].fix(0)
    m.first = pyo.Constraint(m.t, rule=lambda m, t: 2 * m.dx[t] + m.dy[t] == -m.x[t])
    m.second = pyo.Constraint(m.t, rule=lambda m, t: (m.dx[t] + 2 * m.dy[t] + m.y[t], 0))
    assert simulated(m) == near((math.exp(-1 / 3) + math.exp(-1)) / 2)


def test_algebraic_variables_and_an_initial_value_given_through_one():
    """z = x, and y = 2 x starts at 6."""
    m = one_state(lambda m, t: -m.z[t] if hasattr(m, "z") else 0, initial=None)
    m.y, m.z = pyo.Var(m.t), pyo.Var(m.t, initialize=1)
    m.twice = pyo.Constraint(m.t, rule=lambda m, t: m.y[t] - 2 * m.x[t] == 0)
    m.cubic = pyo.Constraint(m.t, rule=lambda m, t: m.z[t] ** 3 + m.z[t] == m.x[t] ** 3 + m.x[t])
    m.y[0].fix(6)
    assert list(convert(m).process.algebraics) == ["z"]
    assert simulated(m) == near(3 / math.e)


def test_a_start_in_the_steady_state():
    """x starts at 2, and then falls towards u = 0."""
    m = one_state(lambda m, t: m.u[t] - m.x[t], initial=None, limits=(0, 5))
    m.u[0].fix(2)
    m.steady = pyo.Constraint(expr=m.dx[0] == 0)
    assert simulated(m, controls={"u": 0}) == near(2 / math.e)


def test_a_periodic_state():
    """x' = t - x is solved by t - 1 + c exp(-t)."""
    m = one_state(lambda m, t: t - m.x[t], initial=None)
    m.periodic = pyo.Constraint(expr=m.x[0] == m.x[1])
    assert optimum(m) == near(1 / (math.e - 1), 1e-5)


@pytest.mark.parametrize("has_a_first", [True, False])
def test_a_second_derivative(has_a_first):
    """x = sin(t) has the slope 1 at the start."""
    m = one_state(None)
    m.d2x = DerivativeVar(m.x, wrt=(m.t, m.t))
    m.spring = pyo.Constraint(m.t, rule=lambda m, t: m.d2x[t] == -m.x[t])
    if has_a_first:
        m.dx[0].fix(1)
    else:
        m.del_component(m.dx)
    assert simulated(m, decisions={} if has_a_first else {"x_rate_initial": 1}) == near(math.sin(1))


def test_a_limit_on_the_rate_of_a_control():
    """u = -2 t."""
    m = one_state()
    m.du = DerivativeVar(m.u, bounds=(-2, 2))
    m.u[0].fix(0)
    assert optimum(m) == near(-1, 1e-5)


def scaled(factor="tf", times=(0, 1)):
    """x' = u from 0 to 1. With a cost of 1 + u^2 / 4 for each unit of time, u = 2 is best, and costs 1."""
    m = one_state(None, times, limits=(0, 5))
    m.add_component(factor, scale := pyo.Var(bounds=(0.1, 10), initialize=1))
    add_rate(m, lambda m, t: scale * m.u[t])
    m.effort = Integral(m.t, wrt=m.t, rule=lambda m, t: m.u[t] ** 2 / 4)
    m.x[1].setlb(1)
    m.goal.expr = scale * (1 + m.effort)
    return m


def test_a_scaled_time_becomes_the_duration():
    result = ds.solve(convert(scaled()))
    assert (result.objective, result.recipe.duration) == near((1, 0.5), 1e-4)


def test_a_scaled_time_in_rates_and_at_single_times():
    """x = tf tau^2."""
    m = one_state(None, times=(0, 0.5, 1))
    m.tf = pyo.Var(bounds=(1, 9))
    add_rate(m, lambda m, tau: 2 * tau * m.tf)
    m.goal.expr = m.x[0.5] + 10 * m.x[1]
    assert simulated(m, duration=4) == near(41)


def test_a_scaled_time_with_a_second_derivative():
    """Full thrust and then full braking cover a distance of 1 in a time of 2."""
    m = one_state(None, limits=(-1, 1))
    m.tf = pyo.Var(within=pyo.NonNegativeReals, bounds=(0.1, 10))
    m.d2x = DerivativeVar(m.x, wrt=(m.t, m.t))
    m.newton = pyo.Constraint(m.t, rule=lambda m, t: m.d2x[t] / m.tf**2 == m.u[t])
    m.ends = pyo.ConstraintList(rule=[m.dx[0] == 0, m.dx[1] == 0, m.x[1] == 1])
    m.goal.expr = m.tf
    assert ds.solve(convert(m)).recipe.duration == near(2, 1e-4)


def test_a_scaled_time_in_an_implicit_equation():
    """dx = tf."""
    m = one_state(None)
    m.tf = pyo.Var(bounds=(1, 9))
    m.cubic = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] ** 3 + m.dx[t] == m.tf**3 + m.tf)
    assert simulated(m, duration=4) == near(4)


def test_a_rate_constant_is_no_final_time():
    process = convert(scaled("k")).process
    assert (process.duration.max, list(process.decisions)) == (1, ["k"])


def test_the_process_goes_into_a_plant():
    """At the greatest u of 5 a batch takes 0.2."""
    process = convert(scaled()).process
    plant = ds.SequentialPlant(
        objective="makespan",
        processes={"fill": process},
        products={"P": {"batches": 2, "stages": [{"unit": "R", "process": "fill"}]}},
    )
    result = ds.solve(plant)
    assert result.objective == near(0.4, 1e-3)
    assert ds.verify(result).ok


def test_a_time_that_starts_later():
    assert simulated(one_state(lambda m, t: t if t < 2 else 0, times=(1, 3))) == near(1.5)


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        (lambda t: pyo.exp(-t), 1 - math.exp(-3)),
        (lambda t: 1 if 0.5 <= t < 2 else 4 * t, 12),
        (lambda t: pyo.Expr_if(t - 1 <= 0, 2, 1), 4),
        (lambda t: math.exp(-t), 1 - math.exp(-3)),
        (lambda t: np.sin(2 * t), (1 - math.cos(6)) / 2),
        (lambda t: np.interp(t, [0, 0.7, 1, 3], [0, 0, 2, 1]), 3.3),
        (lambda t: [1, 5, 2, 2][int(t)], 8),
        (lambda t: 1 if t % 1 < 0.25 else 0, 0.75),
        (lambda t: 3 * (t / 2 > 1), 3),
        (lambda t: t % 1.25, 1.6875),
    ],
    ids=["symbolic", "branches", "Expr_if", "math", "numpy", "interp", "list", "periodic", "shifted test", "sawtooth"],
)
@pytest.mark.parametrize("within", quick_first(1, ["rule", "Param"]))
def test_inputs_that_change_with_the_time(rate, integral, within):
    m = one_state(None, times=(0, 3), initial=1)
    m.p = pyo.Param(m.t, default=lambda m, t: pyo.value(rate(t)))
    add_rate(m, lambda m, t: 0.1 * m.x[t] * (rate(t) if within == "rule" else m.p[t]))
    assert simulated(m) == near(math.exp(0.1 * integral))


def test_data_at_the_models_own_times_are_joined_by_lines():
    data, m = {0: 0, 1: 2, 3: 1}, one_state(None, times=(0, 1, 3))
    m.given, m.looked_up = pyo.Param(m.t, initialize=data), pyo.Param(m.t, initialize=lambda m, t: data[t])
    for time, value in data.items():
        m.u[time].fix(value)
    add_rate(m, lambda m, t: m.given[t] + 10 * m.looked_up[t] + 100 * m.u[t])
    assert simulated(m) == near(444)


def test_a_default_gives_way_to_the_line_through_the_values():
    m = one_state(None)
    m.p = pyo.Param(m.t, default=0, mutable=True)
    m.p[1] = 4
    add_rate(m, lambda m, t: m.p[t])
    with pytest.warns(ds.InputWarning, match="p: this follows the line through its values"):
        assert simulated(m) == near(2)


def test_a_variable_that_is_fixed_at_both_ends_is_constant():
    m = one_state()
    m.u.fix(3)
    with pytest.warns(ds.InputWarning, match="u: this is fixed at both ends"):
        assert simulated(m) == near(3)


@pytest.mark.parametrize("is_a_sum", [True, False])
def test_a_fit_to_values_at_single_times(is_a_sum):
    m = one_state(None, times=(0, 0.5, 1, 1.5, 2), initial=1)
    m.k, m.error = pyo.Var(bounds=(0, 5), initialize=1), pyo.Var()
    add_rate(m, lambda m, t: -m.k * m.x[t])
    m.miss = pyo.Expression(m.t, rule=lambda m, t: m.x[t] - pyo.exp(-0.7 * t))
    misses = [m.x[t] - math.exp(-0.7 * t) if is_a_sum else m.miss[t] for t in m.t]
    m.total = pyo.Constraint(expr=m.error == sum(each**2 for each in misses))
    m.goal.expr = m.error
    expected = sum((math.exp(-2 * t) - math.exp(-0.7 * t)) ** 2 for t in m.t)
    assert simulated(m, decisions={"k": 2}) == near(expected)
    assert len(convert(m).process.states) == (2 if is_a_sum else 4)


def limit_by_a_rule(m):
    m.limit = pyo.Constraint(m.t, rule=lambda m, t: (-0.5, m.u[t], None) if t < 0.5 else Skip)


def equation_for_a_while(m):
    m.limit = pyo.Constraint(m.t, rule=lambda m, t: m.u[t] == 0 if t <= 0.5 else Skip)


def changing_bounds(m):
    m.y = pyo.Var(m.t, bounds=lambda m, t: (-0.5 - 0.3 * t, None))
    m.same = pyo.Constraint(m.t, rule=lambda m, t: m.y[t] == m.x[t])


def bound_by_a_parameter(m):
    m.least = pyo.Param(initialize=-0.3, mutable=True)
    m.x.setlb(m.least)


def limit_at_the_end(m):
    m.limit = pyo.Constraint(m.t, rule=lambda m, t: m.x[t] >= -0.2 if t == m.t.last() else Skip)


def limit_by_the_final_value(m):
    m.limit = pyo.Constraint(m.t, rule=lambda m, t: m.u[t] >= -1 - m.x[1])


def limit_on_an_integral(m):
    m.effort = Integral(m.t, wrt=m.t, rule=lambda m, t: m.u[t] ** 2)
    m.limit = pyo.Constraint(expr=m.effort <= 0.16)


def deactivated_limit(m):
    m.limit = pyo.Constraint(m.t, rule=lambda m, t: m.u[t] >= 0)
    m.limit.deactivate()
    m.u[0].fix(0)


LIMITS = {
    limit_by_a_rule: -0.75,
    equation_for_a_while: -0.5,
    changing_bounds: -0.8,
    bound_by_a_parameter: -0.3,
    limit_at_the_end: -0.2,
    limit_by_the_final_value: -0.5,
    limit_on_an_integral: -0.4,
    deactivated_limit: -1,
}


@pytest.mark.parametrize("add", quick_first(4, LIMITS))
def test_limits(add):
    m = one_state(limits=(-1, 1))
    add(m)
    assert optimum(m) == near(LIMITS[add], 1e-4)


def test_an_integer_control_has_values():
    m = one_state()
    m.u.domain = pyo.Binary
    assert convert(m).process.controls["u"].values == [0, 1]


@slow
def test_a_control_that_counts_at_single_times_is_held_between_them():
    """With steps of 1, the cost is u1 + u2 + u1^2 + u2^2."""
    m = one_state(times=(0, 1, 2), limits=(-9, 9))
    m.goal.expr = m.x[2] + sum(m.u[t] ** 2 for t in m.t)
    assert optimum(m) == near(-0.5, 1e-5)


OPERATIONS = [
    lambda a, b, c: a + b - c,
    lambda a, b, c: a - (b - 2 * c),
    lambda a, b, c: -a * b + 0 * c,
    lambda a, b, c: -1 * (-3 * a) - (-b) / -1,
    lambda a, b, c: a / ((1 + b**2) * (2 + pyo.sin(c))),
    lambda a, b, c: (1 + a**2) ** pyo.tanh(b),
    lambda a, b, c: (-pyo.cos(a)) ** 3 + 2 ** -(b**2),
    lambda a, b, c: pyo.exp(-(a**2)) + pyo.log10(1 + b**2) - pyo.sqrt(1 + abs(c)),
    lambda a, b, c: pyo.quicksum(n * each for n, each in enumerate([a, b, c] * 8, -12)) / 20,
    lambda a, b, c: pyo.Expr_if(a - b >= 0.1, c, -a),
    lambda a, b, c: pyo.Expr_if(pyo.inequality(-0.3, a + 0.01, 0.8), b, c),
]


@pytest.mark.parametrize("seed", quick_first(25, range(200)))
def test_random_graphs_give_the_rates_of_pyomo(seed):
    def rate(m, t):
        chance, terms = random.Random(seed), [m.x[t], m.u[t], m.k, m.x[t] * t]
        for _ in range(6):
            terms.append(chance.choice(OPERATIONS)(*chance.sample(terms, 3)))
        return terms[-1] + terms[-2]

    m = one_state(None, times=(0, 0.3, 0.8, 1))
    m.k = pyo.Param(initialize=-0.6, mutable=True)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: 1 - m.k * m.dx[t] == rate(m, t))
    flat = convert(m).flat()
    for time, (x, u) in zip(m.t, np.random.default_rng(seed).uniform(-2, 2, (4, 2)).tolist(), strict=True):
        m.x[time], m.u[time] = x, u
        values = {**flat.parameters, "t": float(time), "x": x, "u": u}
        for name, tree in flat.definitions.items():
            values[name] = evaluate(tree, values, SCALAR)
        assert evaluate(flat.states["x"].rate, values, SCALAR) == near((pyo.value(rate(m, time)) - 1) / 0.6, 1e-9)


def limited(rule):
    return lambda m: m.add_component("limit", pyo.Constraint(m.t, rule=rule))


def external(m):
    m.steam = pyo.ExternalFunction(lambda x: x)
    m.limit = pyo.Constraint(m.t, rule=lambda m, t: m.steam(m.x[t]) <= 1)


def integer(m):
    m.trays = pyo.Var(within=pyo.Integers)
    m.goal.expr = m.trays


def sliced(m):
    m.y = pyo.Var(m.t, [1, 2])
    m.limit = pyo.Constraint(m.t, rule=lambda m, t: sum(m.y[t, :]) <= 1)


def in_a_loop(m):
    m.ode.deactivate()
    m.steps = pyo.ConstraintList(rule=(m.dx[t] == -m.x[t] for t in m.t))


def without_a_value(m):
    m.k = pyo.Param(mutable=True)
    m.goal.expr = m.k * m.x[1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (external, 'limit: it calls the external function "steam"'),
        (lambda m: m.add_component("z", ContinuousSet(bounds=(0, 1))), 'z: this is a second ContinuousSet, beside "t"'),
        (lambda m: pyo.TransformationFactory("dae.collocation").apply_to(m), "t: this has been discretised"),
        (lambda m: m.add_component("either", Disjunct()), "either: this Disjunct cannot be converted"),
        (lambda m: m.add_component("slice", pyo.Block(m.t)), "slice: this is a Block over the time"),
        (lambda m: m.goal.deactivate(), "model: it has no objective"),
        (lambda m: m.add_component("other", pyo.Objective(expr=1)), "other: this is a second active objective"),
        (lambda m: m.add_component("start", pyo.Constraint(expr=m.x[0] == 2)), "this cannot hold"),
        (limited(lambda m, t: pyo.floor(m.x[t]) <= 1), 'limit: it uses "floor"'),
        (limited(lambda m, t: m.x[t] <= m.x[t - 1] if t > 0 else Skip), "limit: it takes x at a time that is worked"),
        (limited(lambda m, t: m.x[t] <= m.x[m.t.prev(t)] if t > 0 else Skip), "limit: its rule fails between"),
        (limited(lambda m, t: m.x[t] <= {0: 1, 1: 2}[t]), "limit: its rule fails between"),
        (limited(lambda m, t: m.x[t] <= 1 if t == 0.5 else Skip), "limit: its rule treats the time 0.5 apart"),
        (sliced, "limit: its rule fails between"),
        (integer, "trays: this is an integer variable"),
        (in_a_loop, r"steps\[2\]: this gives dx only at single times"),
        (without_a_value, "k: it holds None in place of a number"),
    ],
)
def test_refusals(change, message):
    m = one_state()
    change(m)
    with pytest.raises(ds.InputError, match=message):
        convert(m)


@pytest.mark.parametrize(
    ("model", "message"),
    [("model.py", "Give a Pyomo"), (pyo.AbstractModel(), "create_instance"), (pyo.ConcreteModel(), "no ContinuousSet")],
)
def test_what_is_no_dynamic_model(model, message):
    with pytest.raises(ds.InputError, match=message):
        convert(model)
