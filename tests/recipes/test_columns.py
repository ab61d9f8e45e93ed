"""Blends of known recipes, and what another solve may gain on them."""

import numpy as np
import pytest
from scheduling.sequential.handmade import FILLING
from scipy.optimize import linprog

import dynsched as ds
from dynsched.collocation.outcome import AMOUNT, COST, Outcome
from dynsched.problems.flattening import flatten
from dynsched.recipes.blends import RecipeBlend
from dynsched.recipes.column_generation import ColumnGeneration
from dynsched.recipes.polytope import Polytope
from dynsched.recipes.table import RecipeTable
from dynsched.recipes.verified import VerifiedRecipe
from dynsched.solvers.run import Run


@pytest.mark.parametrize("dimensions", [1, 2, 3, 4])
def test_a_cut_box_has_the_optima_of_its_linear_programme(dimensions):
    chance = np.random.default_rng(dimensions)
    normals, limits = chance.normal(size=(15, dimensions)), chance.uniform(0.2, 1, 15)
    polytope = Polytope(-np.ones(dimensions), np.ones(dimensions))
    for normal, limit in zip(normals, limits, strict=True):
        polytope.cut(normal, limit)
    for weights in chance.normal(size=(10, dimensions)):
        assert polytope.most(weights) == pytest.approx(-linprog(-weights, normals, limits, bounds=(-1, 1)).fun)


def blend(amounts, splits=()):
    recipes = [VerifiedRecipe(Outcome(duration, amount, 0.0, 0.0), None) for duration, amount in amounts.items()]
    return RecipeBlend(recipes, [AMOUNT], np.array([0.0, 1.0, 0.0, 0.0]), splits)


def test_a_blend_passes_over_a_poor_recipe_unless_it_is_split_there():
    squares = {1: 1, 2: 4, 3: 9}
    assert blend(squares).typical(2).amount == 5
    assert blend(squares, splits=[2]).typical(2).amount == 4
    assert blend(squares, splits=[1.2, 1.4, 2.5]).typical(3).amount == 9


def test_the_possible_gain_covers_the_true_one_and_vanishes_once_it_is_solved_for():
    """The amount is 1 - exp(-d). At a price s of time, d = -ln s, and the worth is 1 - s + s ln s."""
    process = ds.Process(duration={"min": 0.1, "max": 4}, states={"x": {"initial": 0, "rate": "1 - x"}}, amount="x")
    columns = ColumnGeneration(RecipeTable(flatten(process), "p", 4, Run()), [AMOUNT], np.array([0.0, 1.0, 0.0, 0.0]))
    columns.table.add_best(columns.prices)
    columns.add(np.array([-0.8, 1, 0, 0]))
    prices = np.array([-0.3, 1, 0, 0])
    true_gain = 1 - 0.3 + 0.3 * np.log(0.3) - (columns.outcomes() @ prices).max()
    assert 0.1 < true_gain <= columns.possible_gain(prices)
    assert columns.add(prices).outcome[:COST] == pytest.approx((-np.log(0.3), 0.7), rel=1e-3)
    assert columns.possible_gain(prices) == pytest.approx(0, abs=1e-8)


def test_a_known_recipe_is_adapted_to_another_duration_only_if_it_still_holds():
    """The vessel holds 4, which the feed of 3 reaches after 4/3 h. Stretched to 2 h, that feed would overfill it."""
    table = RecipeTable(flatten(ds.Process(**FILLING)), "filling", 3, Run())
    table.add_best([-0.01, 1, 0, 0])
    assert table.add_adapted(1.1, [0, 1, 0, 0]).outcome[:COST] == pytest.approx((1.1, 3.3), rel=1e-3)
    assert table.add_adapted(2, [0, 1, 0, 0]) is None
