"""The pyomo.dae model in users' hands, and the solver that needs nothing on PATH."""

import math

import pyomo.environ as pyo
import pytest
from marks import quick_first
from pyomo import dae

import dynsched as ds
from collocation.cases import case
from dynsched.collocation.pyomo_models import add_process, read_recipe
from dynsched.problems.expressions import FUNCTIONS
from dynsched.problems.flattening import flatten
from dynsched.verification.replay import replay

pytestmark = pytest.mark.usefixtures("shared_simulations")


@pytest.fixture
def solve(monkeypatch):
    monkeypatch.setenv("PATH", "")
    return pyo.SolverFactory("dynsched.ipopt").solve


@pytest.mark.parametrize("options", quick_first(1, [{}, {"scheme": "legendre"}, {"elements": 60}]))
def test_a_user_extends_the_model_solves_it_and_reads_it_back(solve, options):
    model = ds.to_pyomo(case("regulator"), **options)
    assert isinstance(model.t, dae.ContinuousSet)
    assert isinstance(model.dx_dt, dae.DerivativeVar)
    model.at_rest = pyo.Constraint(expr=model.x[1] == 0)
    assert pyo.check_optimal_termination(solve(model))
    result = ds.from_pyomo(model)
    assert result.verification.ok
    assert result.objective == pytest.approx(1 / math.tanh(1), rel=1e-4)


@pytest.mark.parametrize(
    ("name", "optimum"),
    [("saturation", 1.8), ("microseconds", 1.497866e-6), pytest.param("cubic", 4, marks=pytest.mark.slow)],
)
def test_the_exported_model_keeps_kinks_scales_and_algebraics(solve, name, optimum):
    model = ds.to_pyomo(case(name))
    assert pyo.check_optimal_termination(solve(model))
    assert pyo.value(model.objective) == pytest.approx(optimum, rel=1e-4)


def test_blocks_hold_one_batch_each(solve):
    process = ds.example("three-stage").processes["competitive"]
    model = pyo.ConcreteModel()
    model.batch = pyo.Block([0, 1])
    for block in model.batch.values():
        add_process(block, flatten(process))
    model.horizon = pyo.Constraint(expr=sum(block.duration for block in model.batch.values()) <= 4)
    model.loss = pyo.Objective(expr=sum(block.cost / 3 - 3 * block.amount for block in model.batch.values()))
    model = model.clone()
    solve(model)
    for block in model.batch.values():
        recipe = read_recipe(block)
        assert (recipe.duration, replay(flatten(process), recipe).amount) == pytest.approx((2, 0.66076), rel=1e-4)


def test_the_solver_takes_any_nlp_and_gives_its_duals(solve):
    model = pyo.ConcreteModel()
    model.x, model.y, model.fixed = pyo.Var(initialize=-1), pyo.Var(), pyo.Var(initialize=2)
    model.fixed.fix()
    model.radius = pyo.Param(initialize=8, mutable=True)
    model.disc = pyo.Constraint(expr=(None, model.x**2 + model.y**model.fixed, model.radius))
    model.sum = pyo.Objective(expr=pyo.Expr_if(model.x <= 10, model.x, 0) + model.y, sense=pyo.maximize)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solve(model)
    assert (model.x.value, model.y.value, model.dual[model.disc]) == pytest.approx((2, 2, 0.25))
    model.far = pyo.Constraint(expr=model.x >= 5)
    assert solve(model).solver.termination_condition == pyo.TerminationCondition.infeasible
    model.x.domain = pyo.Integers
    with pytest.raises(ds.InputError, match="x is an integer variable"):
        solve(model)


@pytest.mark.parametrize("backend", ["casadi", "pyomo"])
def test_every_function_means_the_same_to_the_optimiser_and_the_replay(backend):
    calls = [f"{name}({'1 + x' if name == 'acosh' else 'x'}{', 0.4' * (n - 1)})" for name, n in FUNCTIONS.items()]
    rate = " + ".join(f"{weight} * {call}" for weight, call in enumerate(calls, 1))
    states = {"x": {"initial": 0.5, "rate": 0.2}, "y": {"initial": 0, "rate": rate}}
    result = ds.solve(ds.ControlProblem(maximize="y", process={"duration": 1, "states": states}), backend=backend)
    assert result.estimate == pytest.approx(result.objective, rel=1e-6)
