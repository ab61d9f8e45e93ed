"""Plants and batches whose optimum a local solver misses. Each figure is that of a known, verified answer."""

import math
import warnings
from functools import cache

import numpy as np
import pytest
from collocation.cases import RAMP, maximise, minimise
from folders import FAULTS
from marks import quick_first, slow

import dynsched as ds
from dynsched.collocation.batch_nlp import BatchNLP
from dynsched.collocation.optimiser import RecipeOptimiser
from dynsched.problems.flattening import flatten
from dynsched.recipes.outer_approximation import RecipeHull
from dynsched.solvers.run import Run, StoppedError

pytestmark = pytest.mark.usefixtures("shared_simulations")

CLAIMS = FAULTS / "claims"


@cache
def solved(name, **options):
    return ds.solve(ds.load(CLAIMS / name), **options)


@pytest.mark.parametrize(
    ("name", "known"),
    [
        ("tight-horizon.toml", 224.597),
        pytest.param("units-change-optimum-hours.json", 7.156, marks=slow),
        pytest.param("units-change-optimum-minutes.json", 7.156 * 60, marks=slow),
        pytest.param("refuted-bound.json", 3.873, marks=slow),
        pytest.param("separate-durations.toml", 36.466, marks=slow),
        ("two-optima.toml", 16.820),
        ("dropped-product.toml", 400),
    ],
)
def test_the_known_answer_is_reached_and_within_the_bound(name, known):
    result = solved(name)
    sign = 1 if result.problem.maximizes else -1
    assert sign * (result.objective - known) >= -1e-3 * known
    assert sign * (result.bound - known) >= -1e-4 * known


def test_a_horizon_that_no_batch_fits_leaves_the_empty_schedule():
    result = ds.solve(ds.load(CLAIMS / "tight-horizon.toml").replace(horizon=1))
    assert (result.status, result.objective, result.batches, result.bound) == ("feasible", 0, [], None)
    assert "No recipe was found" in result.explanation


@pytest.mark.parametrize("duration", quick_first(1, [{}, {"max": 5}, {"max": 500}]))
def test_conditions_that_hold_only_late_are_met(duration):
    """With y = exp(-k t), M is y - y^2. It falls to 0.1 again at the smaller root, soonest at 340 K."""
    problem = ds.load(CLAIMS / "control-unknown.toml")
    result = ds.solve(problem.replace(process=problem.process.replace(duration=duration)))
    progress = -math.log((1 - math.sqrt(0.6)) / 2)
    assert result.objective == pytest.approx(progress / math.exp(0.25), rel=1e-4)


def test_a_stage_before_the_one_with_the_amount_values_the_batch_at_that_amount():
    assert ds.solve(ds.load(CLAIMS / "nominal-upstream.toml"), method="nominal").objective == pytest.approx(1623, abs=1)


def test_two_processes_with_amounts_are_said_not_to_be_connected():
    with pytest.warns(ds.InputWarning, match='"first" and "second" both give an amount, but they are not connected'):
        ds.load(CLAIMS / "two-amounts.toml")
    with warnings.catch_warnings(action="error"):
        ds.load(CLAIMS / "nominal-upstream.toml")


def test_a_narrow_optimum_of_two_decisions_is_found():
    peaks = "2 * exp(-((a - 0.3)^2 + (b - 0.7)^2) / 0.02) + a - b"
    problem = maximise("x", x=(0, peaks), decisions={name: {"min": 0, "max": 1} for name in "ab"})
    assert ds.solve(problem).objective == pytest.approx(1.605, abs=1e-3)


@pytest.mark.parametrize("method", quick_first(3, ["collocation", "nominal", "piecewise", "decomposition"]))
def test_a_simulated_batch_is_the_recipe_where_the_solver_finds_none(method, monkeypatch):
    """The steady u = 0.5 gives 0.25."""
    monkeypatch.setattr(BatchNLP, "solve", lambda *_, **__: None)
    product = {"price": 1, "batches": 1, "stages": [{"unit": "R", "process": "ramp"}]}
    plant = ds.SequentialPlant(horizon=2, processes={"ramp": RAMP}, products={"P": product})
    problem = ds.ControlProblem(process=RAMP, maximize="x") if method == "collocation" else plant
    result = ds.solve(problem, method=method, time_limit=5)
    assert (result.status, result.objective) == ("feasible", pytest.approx(0.25, abs=2e-3))


def test_a_batch_whose_trajectory_depends_on_its_duration_is_screened_too():
    """x ends at 1 - exp(-k duration), where k is large only for durations near 7."""
    problem = minimise(
        "duration", {"min": 0.1, "max": 10}, x=(0, "exp(-(duration - 7)^2) * (1 - x)"), final=["x >= 0.9"]
    )
    duration = ds.solve(problem).objective
    assert duration * math.exp(-((duration - 7) ** 2)) == pytest.approx(math.log(10), rel=1e-3)
    assert duration < 7


def test_no_later_cut_excludes_a_known_outcome():
    hull, prices = RecipeHull(RecipeOptimiser(flatten(RAMP), Run()), [1], 1.0), np.array([0.0, 1.0, 0.0, 0.0])
    hull.add_cut(prices, hull.optimiser.best(prices))
    hull.add_outcome(known := np.array([1.0, 0.5, 0.0, 0.0]))
    hull.add_cut_at(prices)
    assert (len(hull.parts[0].cuts), hull.revisions) == (2, 1)
    assert all(cut.prices @ known <= cut.worth + 1e-12 for cut in hull.parts[0].cuts)


def test_a_search_that_was_cut_short_gives_no_cut():
    run = Run()
    hull, prices = RecipeHull(RecipeOptimiser(flatten(RAMP), run), [1], 1.0), np.array([0.0, 1.0, 0.0, 0.0])
    hull.add_cut(prices, hull.optimiser.best(prices))
    run.stop()
    with pytest.raises(StoppedError):
        hull.add_cut_at(prices)
    assert len(hull.parts[0].cuts) == 1


@pytest.mark.parametrize(
    ("name", "options", "assumed"),
    [
        ("tight-horizon", {}, ["solved globally", "finer controls gain no more than was estimated"]),
        ("dropped-product", {"elements": 6}, ["solved globally", "the controls keep to 6 elements"]),
        ("two-optima", {}, ["solved globally"]),
    ],
)
def test_the_note_of_a_bound_says_what_it_assumes_of_the_controls(name, options, assumed):
    conditions = solved(f"{name}.toml", **options).bound_note.split(", and ")
    assert all(text in condition for text, condition in zip(assumed, conditions, strict=True))
