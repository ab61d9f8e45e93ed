"""Dispatching by itself against the verifier, and whole solves of networks that are too large for a model."""

import math
from random import Random

import pytest
from marks import quick_first

import dynsched as ds
from dynsched.scheduling.network import methods
from dynsched.scheduling.network.heuristics.construction import Construction
from dynsched.scheduling.network.instance import NetworkInstance
from dynsched.scheduling.network.schedule import to_batches
from dynsched.scheduling.network.search.strategies import plain_grid
from dynsched.solvers.run import Options, Run
from dynsched.verification.network import NetworkChecker
from dynsched.verification.recipes import Replays
from scheduling.network.plants import random_network, task

pytestmark = pytest.mark.filterwarnings("ignore::dynsched.InputWarning")


def dispatched(plant, attempts=8):
    """The verifier's score for each schedule, which dispatching must have worked out alike."""
    instance = NetworkInstance(plant, plant.horizon)
    construction = Construction(plain_grid(instance, plant.exact_step()), Random(0), Run(Options(time_limit=600)))
    scores = []
    for found in filter(None, (construction.attempt() for _ in range(attempts))):
        objective, verification = NetworkChecker(plant, Replays()).check(to_batches(found.schedule, instance))
        assert verification.violations == []
        scores.append(objective if plant.maximizes else -objective)
        assert found.value == pytest.approx(scores[-1], abs=1e-5)
    return scores


@pytest.mark.parametrize("first", quick_first(1, range(0, 400, 100)))
def test_every_schedule_keeps_every_rule_and_is_valued_as_the_verifier_does(first):
    plants = [plant for plant in map(random_network, range(first, first + 100)) if plant.horizon and plant.exact_step()]
    assert sum(bool(dispatched(plant)) for plant in plants) > len(plants) / 2


def two_tasks(horizon, capacity=50, time=2, **keys):
    """The first task makes 10 in each `time`, and the second is quick enough to take all of it."""
    materials = {"feed": {"unlimited": True}, "mid": {"capacity": capacity}, "product": {"price": 1}}
    tasks = {"make": task("feed", "mid", "U1", time), "finish": task("mid", "product", "U2", 1.5, most=17)}
    return ds.NetworkPlant(**{"horizon": horizon, "materials": materials, "tasks": tasks, **keys})


@pytest.mark.parametrize("capacity", [0, 5, 50])
def test_a_line_runs_without_a_pause_whatever_its_tank(capacity):
    assert max(dispatched(two_tasks(101.5, capacity))) == pytest.approx(500)


def test_orders_are_met_with_batches_of_a_least_size():
    plant = two_tasks(200, orders=[{"material": "product", "amount": 25, "deadline": 10 * n} for n in range(2, 20)])
    sized = {name: each.replace(size={"min": 8, "max": 10}) for name, each in plant.tasks.items()}
    assert dispatched(plant.replace(tasks=sized, objective="makespan"))


def test_a_shared_resource_goes_to_the_unit_whose_order_is_nearest():
    """One batch runs at a time. Together the orders take 6 of every 8 hours, so neither unit may run far ahead."""
    materials = {"feed": {"unlimited": True}, "A": {}, "B": {}}
    tasks = {f"make {name}": task("feed", name, f"U{name}", 3, uses={"crew": 1}) for name in "AB"}
    orders = [{"material": name, "amount": 10, "deadline": 8 * n} for name in "AB" for n in range(1, 41)]
    keys = {"materials": materials, "tasks": tasks, "orders": orders, "resources": {"crew": 1}}
    assert dispatched(ds.NetworkPlant(horizon=320, objective="stock", **keys))


def test_orders_are_met_where_each_takes_a_whole_batch_and_a_changeover():
    """Each of two units makes a batch of five products in 5 * 3 + 4 * 1 h. The totals see a fifth of that work."""
    names = [f"P{n}" for n in range(10)]
    materials = {"feed": {"unlimited": True}} | {name: {"price": 1} for name in names}
    tasks = {f"make {name}": task("feed", name, ["U1", "U2"], 3) for name in names}
    changeovers = [{"time": {a: {b: 1 for b in tasks if b != a} for a in tasks}}]
    orders = [{"material": name, "amount": 2, "deadline": 19} for name in names]
    plant = ds.NetworkPlant(horizon=60, materials=materials, tasks=tasks, changeovers=changeovers, orders=orders)
    assert dispatched(plant, attempts=2)


def test_the_materials_whose_orders_are_missed_are_named():
    """The totals know no lead times. The second batch cannot be finished before 5.5 h."""
    orders = [
        {"material": "product", "amount": 5, "deadline": 3.5},
        {"material": "product", "amount": 12, "deadline": 5},
    ]
    plant = two_tasks(20, orders=orders)
    grid = plain_grid(NetworkInstance(plant, plant.horizon), plant.exact_step())
    construction = Construction(grid, Random(0), Run(Options(time_limit=600)))
    assert not any(construction.attempt() for _ in range(8))
    assert list(construction.lacking) == ["product"]


@pytest.mark.parametrize(("time", "keys"), [(2, {"step": 0.5}), (2.013, {})], ids=["on a grid", "in continuous time"])
def test_a_long_horizon_is_solved_to_within_a_batch_or_two(time, keys):
    result = ds.solve(two_tasks(2000, time=time, **keys), gap=0.005, threads=1)
    assert result.status == "optimal"
    assert result.objective >= 10 * (math.floor((2000 - 1.5) / time) - 2)
    assert ds.verify(result).violations == []


def test_an_empty_schedule_says_that_it_is_only_the_best_so_far(monkeypatch):
    def finding_nothing(state, engine, run):
        state.submit([])

    monkeypatch.setattr(methods, "search_by_structure", finding_nothing)
    result = ds.solve(two_tasks(9))
    assert (result.status, result.objective, result.batches) == ("feasible", 0, [])
    assert "The schedule is empty" in result.explanation
