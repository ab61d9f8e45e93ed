"""An outcome with a further coordinate, through the batch NLP, a table's blends and a hull.

A vessel is filled for one hour at a steady rate u. The amount is u, and the further coordinate, the energy, is u^2.
At a price of 2 for the amount and -1 for the energy, the best rate is 1, and the batch is worth 1.
"""

import pickle

import numpy as np
import pytest
from collocation.cases import BACKENDS, process

from dynsched.collocation.block_nlp import Block, BlockNLP
from dynsched.collocation.optimiser import RecipeOptimiser
from dynsched.collocation.outcome import AMOUNT, Better, Coordinate, Outcome, coordinates_of, with_coordinates
from dynsched.problems.flattening import flatten
from dynsched.recipes import separation
from dynsched.recipes.column_generation import ColumnGeneration
from dynsched.recipes.outer_approximation import RecipeHull
from dynsched.recipes.table import RecipeTable
from dynsched.solvers.milp.highs import solve_lp
from dynsched.solvers.milp.model import LinearModel
from dynsched.solvers.run import Options, Run

pytestmark = pytest.mark.usefixtures("shared_simulations")

PLAIN = process(x=(0, "u"), heat=(0, "u^2"), controls={"u": {"min": 0, "max": 3, "moves": 1}}, amount="x")
FILLING = with_coordinates(flatten(PLAIN), Coordinate("energy", Better.LESS, "heat"))
COORDINATES = coordinates_of(FILLING)
ENERGY = COORDINATES.position("energy")
PRICES = COORDINATES.vector({"amount": 2, "energy": -1})


def best_run(recipe_model, most_energy=9.0):
    """The LP of one run at `PRICES`, its solution, and the run's outcome."""
    model = LinearModel()
    outcome = recipe_model.add_to(model, ("run",), 1.0)
    model.require("energy", outcome.named("energy") <= most_energy)
    model.objective = 2 * outcome.amount - outcome.named("energy")
    solution = solve_lp(model, Run())
    return model, solution, outcome.map(solution)


def test_an_outcome_keeps_its_names_and_refuses_the_wrong_count():
    outcome = pickle.loads(pickle.dumps(COORDINATES.outcome([1, 2, 3, 4, 5])))
    assert (outcome.duration, outcome.amount, outcome.cost, outcome.impact, outcome.named("energy")) == (1, 2, 3, 4, 5)
    assert repr(Outcome(1, 2, 3, 4)) == "Outcome(duration=1, amount=2, cost=3, impact=4)"
    with pytest.raises(ValueError, match="energy"):
        COORDINATES.outcome([1, 2, 3, 4])


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_batch_nlp_prices_and_limits_a_further_coordinate(backend):
    optimiser = RecipeOptimiser(FILLING, Run(Options(backend=backend)))
    assert optimiser.solve_and_refine(PRICES).outcome == pytest.approx([1, 1, 0, 0, 1], abs=1e-6)
    assert optimiser.best({"amount": 1}, high={"energy": 4}).outcome == pytest.approx([1, 2, 0, 0, 4], abs=1e-6)


def test_a_linear_model_is_tied_to_a_further_coordinate_of_a_block():
    """With an energy of at most 1/4, u is 1/2."""
    batch, model = RecipeOptimiser(FILLING, Run()).model, LinearModel()
    amount, energy = model.variable("amount", (), "amount", 0, 9), model.variable("energy", (), "amount", 0, 0.25)
    solution, _ = BlockNLP(model, [Block(batch, batch.guess, {AMOUNT: 0, ENERGY: 1})], Run()).solve(2 * amount - energy)
    assert (solution(amount), solution(energy)) == pytest.approx((0.5, 0.25), abs=1e-6)


def test_a_blend_has_a_further_coordinate_and_its_price():
    """The table has u = 1/2 and u = 1. Halfway between their energies of 1/4 and 1, a blend has the amount 3/4."""
    table = RecipeTable(FILLING, "filling", 1, Run())
    columns = ColumnGeneration(table, [AMOUNT, ENERGY], PRICES)
    assert table.add_best(PRICES).outcome == pytest.approx((1, 1, 0, 0, 1), abs=1e-6)
    assert table.add_best(PRICES, high={"energy": 0.25}).outcome.named("energy") == pytest.approx(0.25, abs=1e-6)
    blend = columns.blend()
    _, solution, outcome = best_run(blend, most_energy=0.625)
    assert outcome == pytest.approx((1, 0.75, 0, 0, 0.625), abs=1e-6)
    # Along the blend a unit of energy gives 2/3 of amount, which is worth 4/3.
    assert blend.priced(("run",), solution)[[AMOUNT, ENERGY]] == pytest.approx([2, -4 / 3], rel=1e-5)
    assert columns.possible_gain(PRICES) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("better", [Better.LESS, Better.NEITHER])
def test_a_hull_closes_in_on_a_further_coordinate(better):
    """The first cuts allow the most amount, 3, at no energy."""
    filling = with_coordinates(flatten(PLAIN), Coordinate("energy", better, "heat"))
    hull = RecipeHull(RecipeOptimiser(filling, Run()), [AMOUNT, ENERGY], 1.0)
    hull.add(hull.optimiser.best({"amount": 1}))
    separation.enclose(hull, hull.parts[0])
    model, solution, _ = best_run(hull)
    assert solution.objective == pytest.approx(6, abs=1e-4)
    for _ in range(20):
        if not separation.separate(hull, model, solution, tolerance=1e-3):
            break
        model, solution, _ = best_run(hull)
    assert 1 - 1e-6 <= solution.objective <= 1.002
    for rate in np.linspace(0, 3, 13):
        assert all(cut.prices @ [1, rate, 0, 0, rate**2] <= cut.worth + 1e-6 for cut in hull.parts[0].cuts)
