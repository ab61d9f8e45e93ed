"""Processes in a network's tasks, against a reactor whose best recipe is known in closed form."""

import pytest

import dynsched as ds
from network.plants import line, stop_at

# To deliver heat equal to its size in time d, a batch is best heated evenly, at a cost of price * size^2 / d.
HEATING = {
    "duration": {"min": 0.5, "max": 4},
    "parameters": {"price": 0.1},
    "states": {"heat": {"initial": 0, "rate": "u"}, "bill": {"initial": 0, "rate": "price * u^2"}},
    "controls": {"u": {"min": 0, "max": 20, "moves": 2}},
    "final": ["heat == size"],
    "cost": "bill",
}


def heated(process=None, finish=None, **keys):
    finish = {"time": None, "process": "heating", **(finish or {})}
    return line(finish=finish, processes={"heating": HEATING | (process or {})}, **keys)


def test_the_size_balances_sales_against_heating():
    """One batch of 1 h earns size - 0.1 size^2, which peaks at 5, between the tabulated sizes."""
    result = ds.solve(heated(step=1, horizon=2))
    (batch,) = (batch for batch in result.batches if batch.recipe)
    assert (result.method, result.status, result.bound_kind) == ("decomposition", "optimal", "conditional")
    assert (result.objective, batch.size) == (pytest.approx(2.5, rel=1e-4), pytest.approx(5, rel=1e-3))
    assert batch.recipe.controls["u"].values == pytest.approx([5, 5], rel=1e-3)
    assert result.bound >= 2.5 - 1e-6
    assert len(result.plot_profiles().axes) == 3


def test_in_continuous_time_the_batch_takes_all_the_time_there_is():
    """With 1.37 h to heat in, size - 0.1 size^2 / 1.37 peaks at 2.5 * 1.37."""
    result = ds.solve(heated(finish={"cost": 1}, horizon=2.37))
    assert result.objective == pytest.approx(2.5 * 1.37 - 1, rel=1e-4)
    assert (result.status, result.bound) == ("feasible", None)


def test_the_dynamics_limit_the_size():
    slow_heater = {"controls": {"u": {"min": 0, "max": 3, "moves": 2}}, "cost": None}
    assert ds.solve(heated(slow_heater, step=1, horizon=3)).objective == pytest.approx(6, rel=1e-4)


@pytest.mark.parametrize(("recipes", "profit"), [("per-batch", 0.9 + 2.5), ("shared", 2.5)])
def test_shared_batches_have_one_size(recipes, profit):
    """Only 1 is there for the first hour. Two batches of 1 earn 1.8, so sharing means one batch of 5."""
    plant = heated({"duration": 1}, mid={"initial": 1}, step=1, horizon=2, recipes=recipes)
    assert ds.solve(plant).objective == pytest.approx(profit, rel=1e-4)


def test_a_cost_that_is_not_convex_is_not_cut_short():
    """Each size up to 6 loses money under 2.5 sqrt(size), so only a full batch pays."""
    result = ds.solve(heated({"cost": "2.5 * sqrt(size)"}, step=1, horizon=2))
    assert result.objective == pytest.approx(10 - 2.5 * 10**0.5, rel=1e-4)


@pytest.mark.slow
def test_the_shortest_makespan_heats_at_full_power():
    plant = heated(product={"demand": 10}, objective="makespan", finish={"size": 10}, horizon=4)
    assert ds.solve(plant).objective == pytest.approx(1 + 10 / 20, rel=1e-4)


def test_a_process_without_a_recipe_is_unknown_and_not_infeasible():
    result = ds.solve(heated({"final": ["heat == size + 500"]}, product={"demand": 1}, step=1))
    assert result.status == "unknown"
    assert "No recipe was found for finish on U2" in result.explanation


def test_the_verifier_replays_a_recipe_at_the_batchs_own_size():
    result = ds.solve(heated(step=1, horizon=2))
    smaller = [batch.replace(size=batch.size / 2) for batch in result.batches]
    assert any("heat == size" in violation for violation in ds.verify(result.replace(batches=smaller)).violations)


@pytest.mark.slow
@pytest.mark.parametrize(("recipes", "least"), [("shared", 1156.5), ("per-batch", 1172)])
def test_the_reactor_network(recipes, least):
    plant = ds.example("reactor-network").replace(recipes=recipes)
    result = ds.solve(plant, time_limit=150, progress=stop_at(least))
    assert least <= result.objective < least * 1.001
    assert ds.verify(result).ok
