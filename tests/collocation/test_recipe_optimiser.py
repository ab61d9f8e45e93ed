"""The single-batch optimiser as plants use it."""

import numpy as np
import pytest

import dynsched as ds
from collocation.cases import BACKENDS, RAMP, WAVE, process
from dynsched.collocation.batch_nlp import BatchNLP
from dynsched.collocation.optimiser import RecipeOptimiser
from dynsched.problems.flattening import flatten
from dynsched.problems.schedules import Recipe
from dynsched.solvers.run import Options, Run
from dynsched.verification.replay import replay

pytestmark = pytest.mark.usefixtures("shared_simulations")

COMPETITIVE = ds.example("three-stage").processes["competitive"]
AMOUNT = [0, 1, 0, 0]
TWO_HOURS = {"low": [2, None, None, None], "high": [2, None, None, None]}


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("size", [1e-9, 1, 1e9])
def test_a_plants_mesh_reaches_the_thesis_profit_at_any_size_of_weights(size, backend):
    optimiser = RecipeOptimiser(flatten(COMPETITIVE), Run(Options(backend=backend)))
    found = optimiser.solve_and_refine(size * np.array([0, 3, -1 / 3, 0]), **TWO_HOURS)
    assert 3 * found.outcome[1] - found.outcome[2] / 3 == pytest.approx(3 * 0.66076 - 2 * 0.19204, rel=2e-4)
    assert optimiser.model.mesh.elements <= 16
    assert replay(flatten(COMPETITIVE), found.recipe).amount == pytest.approx(found.outcome[1], rel=1e-6)


def test_limits_on_the_outcome_hold_or_give_none():
    optimiser = RecipeOptimiser(flatten(COMPETITIVE), Run())
    assert optimiser.best([0, 0, -1, 0], low=[None, 0.78, None, None]).outcome[1] == pytest.approx(0.78)
    assert optimiser.best([0, 0, -1, 0], low=[None, 1.01, None, None]) is None
    assert "were asked for" in optimiser.failure


def test_any_recipe_is_carried_onto_the_mesh():
    model = RecipeOptimiser(flatten(COMPETITIVE), Run()).model
    g, outcome = model.function(model.vector(Recipe(duration=1, controls={"u": {"times": [0, 1], "values": [1]}})))
    assert outcome.full().ravel() == pytest.approx([1, 2 / 3 * (1 - np.exp(-3)), 6, 0], abs=1e-4)
    assert np.abs(g.full()).max() < 1e-3


def test_refining_stops_once_the_replay_agrees():
    swing = process({"min": 1, "max": 40}, x=(1, "v"), v=(0, "-x"), amount="x")
    optimiser = RecipeOptimiser(flatten(swing), Run(Options(points=4)))
    first, longest = optimiser.model.mesh.elements, [1, 0, 0, 0]
    changes = [optimiser.refine([optimiser.best(longest).recipe]) for _ in range(6)]
    assert (changes[0], changes[-1]) == (True, False)
    assert optimiser.model.mesh.elements > first
    assert optimiser.best(longest).outcome[1] == pytest.approx(np.cos(40), abs=1e-5)


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_process_needs_no_states(backend):
    steady = process({"max": 5}, decisions={"T": {"min": 1, "max": 9}}, final=["duration == 4 / T"], cost="T")
    found = RecipeOptimiser(flatten(steady), Run(Options(backend=backend))).solve_and_refine([-1, 0, -1, 0])
    assert found.outcome == pytest.approx([2, 0, 2, 0])
    assert replay(flatten(steady), found.recipe).ok


def test_a_stopped_run_gives_none_with_the_reason():
    optimiser = RecipeOptimiser(flatten(COMPETITIVE), Run())
    optimiser.run.stop()
    assert optimiser.solve_and_refine([0, 1, 0, 0]) is None
    assert "time ran out" in optimiser.failure


@pytest.mark.parametrize("backend", BACKENDS)
def test_refining_goes_as_far_as_each_tolerance_and_its_headroom_covers_the_rest(backend):
    """Halving n intervals gains 1 / (16 n^2), which is 3 / (16 n^2) of the value."""
    optimiser = RecipeOptimiser(flatten(RAMP), Run(Options(backend=backend)))
    for tolerance, intervals in ((1e-2, 8), (1e-3, 16), (3e-4, 32)):
        found, missing = optimiser.refine_for(AMOUNT, tolerance=tolerance), 1 / (12 * intervals**2)
        assert found.model is optimiser.model
        assert found.outcome[1] == pytest.approx(1 / 3 - missing, abs=1e-7)
        assert missing <= optimiser.headroom <= 1.5 * missing


def test_refining_splits_elements_until_the_value_is_within_the_tolerance():
    swing = process(40, x=(1, "v"), v=(0, "-x"), amount="x")
    optimiser = RecipeOptimiser(flatten(swing), Run())
    assert optimiser.refine_for(AMOUNT, tolerance=1e-4).outcome[1] == pytest.approx(np.cos(40), rel=1e-4)
    assert optimiser.headroom < 1e-4


@pytest.mark.parametrize("fault", ["no optimum", "out of time"])
def test_a_refinement_that_fails_keeps_the_answer_and_claims_nothing(fault, monkeypatch):
    optimiser = RecipeOptimiser(flatten(RAMP), Run())
    coarse, solve = optimiser.model, BatchNLP.solve

    def failing(batch_nlp, *arguments, **keywords):
        if batch_nlp.model is coarse:
            return solve(batch_nlp, *arguments, **keywords)
        return optimiser.run.stop() if fault == "out of time" else None

    monkeypatch.setattr(BatchNLP, "solve", failing)
    assert optimiser.refine_for(AMOUNT, tolerance=1e-6).outcome[1] == pytest.approx(1 / 3 - 1 / 768)
    assert (optimiser.model, optimiser.headroom) == (coarse, np.inf)


@pytest.mark.parametrize("for_plant", [True, False])
def test_solving_on_a_fixed_mesh_backs_off_but_a_cut_does_not(for_plant):
    optimiser = RecipeOptimiser(flatten(WAVE), Run(Options(elements=2)), for_plant)
    found = optimiser.solve_and_refine(AMOUNT)
    assert replay(flatten(WAVE), found.recipe).ok
    assert 0.99 < found.outcome[1] <= 1.0001
    assert optimiser.refine_for(AMOUNT).outcome[1] == pytest.approx(1 / np.sin(1.5), rel=1e-3)
