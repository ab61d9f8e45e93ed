"""The table of verified recipes, on processes whose optima follow by hand."""

import math

import numpy as np
import pytest
from collocation.cases import RAMP, WAVE, process
from marks import quick_among

import dynsched as ds
from dynsched.collocation.simplification import count_moves, levelled
from dynsched.problems.flattening import flatten
from dynsched.problems.schedules import Profile, Recipe
from dynsched.recipes.table import RecipeTable, first_recipes
from dynsched.solvers.nlp.ipopt import Ipopt, NlpSolution
from dynsched.solvers.run import Options, Run, StoppedError
from dynsched.verification.replay import replay

pytestmark = pytest.mark.usefixtures("shared_simulations")

AMOUNT = [0, 1, 0, 0]
DECAY = process({"min": 0.1, "max": 9}, parameters={"k": 1}, A=(1, "-k * A"), amount="1 - A")


def table_of(batch, run=None, **options):
    return RecipeTable(flatten(batch), "the process", 100, run or Run(Options(**options)))


def lasting(duration):
    return {"low": [duration, None, None, None], "high": [duration, None, None, None]}


@pytest.mark.parametrize("threads", [1, 2])
def test_each_variant_gets_its_own_optimum(threads):
    """At a price of 10 an amount and 1 an hour, a batch ends when 10 k exp(-k t) = 1."""
    run, speeds = Run(Options(threads=threads)), [1, 0.7, 2, 3, 50]
    tables = [table_of(DECAY.with_parameters({"k": k}), run) for k in speeds]
    first_recipes([(table, [-1, 10, 0, 0]) for table in tables], run)
    for k, table in zip(speeds, tables, strict=True):
        (found,) = table.recipes
        assert found.outcome[:2] == pytest.approx((math.log(10 * k) / k, 1 - 0.1 / k), rel=1e-4)


def test_a_fixed_duration_and_a_least_amount_hold_in_the_replay():
    table = table_of(DECAY)
    assert table.add_best(AMOUNT, **lasting(2)).outcome[:2] == pytest.approx((2, 1 - math.exp(-2)))
    quickest = table.add_best([-1, 0, 0, 0], low=[None, 0.9, None, None])
    assert replay(flatten(DECAY), quickest.recipe).amount >= 0.9 - 1e-12
    assert quickest.outcome.duration == pytest.approx(math.log(10), rel=1e-5)


def test_what_cannot_be_had_gives_none_and_leaves_the_table_usable():
    table = table_of(DECAY)
    table.add_best(AMOUNT)
    assert table.add_best(AMOUNT, low=[None, 1.1, None, None]) is None
    assert "were asked for" in table.failure
    assert table.add_best(AMOUNT, **lasting(1)).outcome.amount == pytest.approx(1 - math.exp(-1))


def test_a_solver_that_goes_astray_costs_accuracy_but_not_the_recipe(monkeypatch):
    def astray(_, x0, *__):
        return NlpSolution(x0, math.nan, None, False, "Maximum_Iterations_Exceeded")

    solved, fresh = table_of(DECAY), table_of(DECAY)
    solved.add_best(AMOUNT)
    monkeypatch.setattr(Ipopt, "solve", astray)
    for table in (solved, fresh):
        assert table.add_best(AMOUNT, **lasting(2)).outcome[:2] == pytest.approx((2, 1 - math.exp(-2)))
        assert table.add_best(AMOUNT, [1, 0.9, None, None], [1, None, None, None]) is None


def test_a_substrate_that_runs_out_gets_a_recipe_that_its_replay_confirms():
    """All the sugar becomes cells at a yield of a half, and it runs out after about 30 of the 60 hours."""
    culture = process(
        60,
        definitions={"growth": "0.1 * X * S / (0.01 + S)"},
        X=(0.5, "growth"),
        states={"S": {"initial": 10, "rate": "feed - 2 * growth", "min": 0}},
        controls={"feed": {"min": 0, "max": 0.1}},
        amount="X",
    )
    found = table_of(culture).add_best(AMOUNT)
    assert found.outcome.amount == pytest.approx(0.5 + (10 + 0.1 * 60) / 2, rel=1e-3)


def test_a_stopped_run_raises():
    table = table_of(DECAY)
    table.run.stop()
    with pytest.raises(StoppedError):
        table.add_best(AMOUNT)


@pytest.mark.parametrize("elements", [None, 2, 3])
def test_a_limit_that_peaks_between_the_points_is_kept(elements):
    found = table_of(WAVE, elements=elements).add_best(AMOUNT)
    assert replay(flatten(WAVE), found.recipe).ok
    assert 0.99 < found.outcome.amount <= 1.0001


def test_finer_controls_stay_only_if_they_are_worth_it():
    table, gain = table_of(RAMP), 1 / (12 * 8**2) - 1 / (12 * 16**2)
    assert table.add_best(AMOUNT).outcome.amount == pytest.approx(1 / 3 - 1 / (12 * 8**2))
    assert table.refine_controls(AMOUNT, worth=2 * gain) == pytest.approx(gain, rel=1e-3)
    assert count_moves(table.add_best(AMOUNT).recipe) == 7
    assert table.refine_controls(AMOUNT, worth=gain / 2) == pytest.approx(gain, rel=1e-3)
    assert count_moves(table.add_best(AMOUNT).recipe) == 15


def test_a_swing_that_earns_next_to_nothing_is_left_out_of_recipes_but_not_of_cuts():
    """Each interval earns or loses 8e-7 a unit of u, which is worth four steps of 0.02 at a move penalty of 2e-5."""
    keys = {"controls": {"u": {"min": 0, "max": 1}}, "amount": "1 + 1e-5 * x"}
    table = table_of(process(x=(0, "u * sin(8 * pi * t)"), **keys))
    assert np.ptp(table.add_best(AMOUNT).recipe.controls["u"].values) < 0.1
    assert np.ptp(table.optimiser_for_cuts().best(AMOUNT).recipe.controls["u"].values) > 0.9


@pytest.mark.parametrize(("loss", "moves"), [(0.09, 0), (0.02, 1), (0.005, 3), (1e-4, 7)])
def test_a_simplified_recipe_has_the_fewest_moves_that_the_loss_allows(loss, moves):
    """Against 8 equal intervals, 1, 2 and 4 lose 0.082, 0.0195 and 0.0039. Joining any two loses 0.00098."""
    table = table_of(RAMP)
    found = table.add_best(AMOUNT)
    for simpler in (table.simplified(found, AMOUNT, loss), table.simplified(found, AMOUNT, loss)):
        assert len(simpler.recipe.controls["u"].values) == moves + 1
        assert replay(flatten(RAMP), simpler.recipe).amount == simpler.outcome.amount >= found.outcome.amount - loss


def test_simplifying_keeps_the_least_amount():
    table = table_of(RAMP)
    simpler = table.simplified(table.add_best(AMOUNT), AMOUNT, 1.0, least_amount=0.3)
    assert (count_moves(simpler.recipe), simpler.outcome.amount) == (1, pytest.approx(1 / 3 - 1 / 48))


@pytest.mark.parametrize(
    ("control", "options"),
    quick_among(
        [({}, {"shape": "polynomial"}), ({"moves": 4}, {"backend": "pyomo"}), ({"max_rate": 2}, {"shape": "linear"})],
        [{}, {"moves": 4}, {"max_rate": 2}],
        [{}, {"shape": "linear"}, {"shape": "polynomial"}, {"backend": "pyomo"}],
    ),
)
def test_any_control_can_be_simplified_to_one_level(control, options):
    ramp = RAMP.replace(controls={"u": {"min": -1, "max": 2, **control}})
    found = table_of(ramp, **options).add_best(AMOUNT)
    other = table_of(ramp, **options)
    other.add_best(AMOUNT)
    simpler = other.simplified(found, AMOUNT, 0.09)
    assert (count_moves(simpler.recipe), simpler.outcome.amount) == (0, pytest.approx(1 / 4))


def test_levelling_removes_the_solvers_noise_and_no_real_move():
    batch = ds.Process(duration=4, states={"x": {"initial": 0, "rate": "u"}}, controls={"u": {"min": 0, "max": 2}})
    noisy = Profile(times=[0, 1, 2, 3, 3.5, 4], values=[2 - 1e-7, 2 - 3e-8, 1, 5e-7, 2e-7])
    level = levelled(Recipe(duration=4, controls={"u": noisy}), batch).controls["u"]
    assert (list(level.times), list(level.values)) == ([0, 2, 3, 4], [2, 1, 0])
