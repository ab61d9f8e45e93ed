"""The latex reactor, whose temperature passes its limits between the points of any mesh that a plant can afford."""

import numpy as np
import pytest
from collocation.cases import process
from marks import quick_first, slow

import dynsched as ds
from dynsched.collocation.depletion import behind_crossed_poles
from dynsched.collocation.optimiser import RecipeOptimiser
from dynsched.collocation.outcome import AMOUNT, COST
from dynsched.problems.flattening import flatten
from dynsched.recipes.curves import ProcessCurve
from dynsched.recipes.finder import RecipeFinder
from dynsched.recipes.nominal import Economics, nominal_recipe
from dynsched.recipes.table import RecipeTable
from dynsched.solvers.run import Options, Run
from dynsched.verification.replay import replay

pytestmark = pytest.mark.usefixtures("shared_simulations")

LATEX = ds.example("latex").processes["polymerisation"]
FULL_BATCH = (853 + 26.5 + 0.667 * 30000) / 1000  # t of polymer if all the monomer that may be fed reacts


def is_a_full_batch(amount, size=1.0):
    """At most 1 % of monomer may be left."""
    return 0.985 * size * FULL_BATCH < amount < 1.0001 * size * FULL_BATCH


@slow
def test_a_fixed_mesh_gives_a_verified_recipe():
    result = ds.solve(ds.ControlProblem(maximize="1.7 * mP - 0.8 * fed - 3000 * duration", process=LATEX), elements=16)
    assert result.verification.ok
    assert is_a_full_batch(replay(flatten(LATEX), result.recipe).amount)


def test_variants_get_verified_nominal_recipes():
    run, finders = Run(Options(time_limit=1e4)), []
    for size in (1.0, 0.5):
        finder = RecipeFinder(flatten(LATEX.with_parameters({"s": size})), "latex", 120, run)
        finder.siblings = list(finders)
        finders.append(finder)
        outcome, recipe = nominal_recipe(finder, Economics(1700, 0, 4.5), "profit-per-hour")
        assert replay(finder.process, recipe).ok
        assert is_a_full_batch(outcome.amount, size)


def test_a_curve_gives_a_verified_recipe_at_any_duration():
    finder = RecipeFinder(flatten(LATEX), "latex", 120, Run(Options(time_limit=1e4)))
    curve = ProcessCurve(finder, np.array([0, 1700, -1, 0.0]), [AMOUNT, COST])
    for duration in np.linspace(curve.shortest, curve.longest, 4):
        outcome, recipe = curve.implement(duration)
        assert replay(flatten(LATEX), recipe).ok
        assert outcome.amount == pytest.approx(curve.at(duration)[0, AMOUNT], rel=0.03)


def test_only_states_behind_a_divisor_are_blamed_and_only_once_it_has_changed_sign():
    optimiser = RecipeOptimiser(flatten(process(x=(1, "-x / (0.5 + x)"), y=(1, "-y"), amount="y")), Run())
    model, guess = optimiser.model, optimiser.search.guesses[0].trajectory
    for lowest, blamed in ((-0.2, set()), (-0.8, {"x"})):
        w = model.guess.copy()
        w[model.index.slices["x"]] = w[model.index.slices["y"]] = lowest
        assert behind_crossed_poles(model, guess, w) == blamed


@pytest.mark.parametrize("most_volume", quick_first(1, [14.35, 30]))
def test_an_oversized_pump_does_not_hide_the_recipes(most_volume):
    """Every steady feed above a fifth of the range washes the cells out. Park and Ramirez's optimum needs 2 at most."""
    keys = ds.example("park-ramirez").to_dict()["process"]
    keys["controls"]["feed"]["max"] = 10
    keys |= {"duration": {"min": 8, "max": 15}, "path": [f"volume <= {most_volume}"], "amount": "secreted * volume"}
    table = RecipeTable(flatten(ds.Process(**keys)), "the fermenter", 100, Run(Options(time_limit=1e4)))
    found = table.add_best([0, 1, 0, 0])
    assert found.outcome.amount > 0.9 * 32.69  # on the coarse controls of a first recipe
    assert replay(table.process, found.recipe).ok
