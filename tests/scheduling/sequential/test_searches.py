"""The searches that use a plant's structure, against the general model and against enumeration."""

import math
from itertools import permutations
from random import Random

import pyomo.environ as pyo
import pytest

import dynsched as ds
from dynsched.scheduling.common.incumbent import Incumbent
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.state import SequentialState
from dynsched.scheduling.sequential.heuristics.construction import first_schedules
from dynsched.scheduling.sequential.heuristics.iterated_greedy import iterated_greedy, suits_iterated_greedy
from dynsched.solvers.run import Run
from scheduling.sequential.handmade import blocking_makespan, plant, stage


def flow_plant(seed, jobs, storage, *, rules=False, scale=1):
    """With `rules`, every timing rule that the flow search has to know about."""
    rng, units = Random(seed), ["U1", "U2", "U3", "U4"]

    def extras():
        keys = {key: rng.randint(0, 3) for key in ("setup", "load", "unload")}
        return keys | rng.choice([{}, {"max_wait": 2}, {"transfer": 1}, {"link": "semicontinuous"}]) if rules else {}

    products = {f"J{n}": [stage(u, rng.randint(1, 20) * scale, **extras()) for u in units] for n in range(jobs)}
    keys = {}
    if rules:
        names = [*products, "idle"]
        times = [{a: {b: rng.randint(0, 9) for b in names if b != a} for a in names} for _ in units]
        keys["changeovers"] = [{"unit": unit, "time": time} for unit, time in zip(units, times, strict=True)]
        keys["changeovers"].append({"forbidden": [["J0", "J1"]]})
        keys["units"] = {"U3": {"ready": 30}}
    return plant(products, storage=storage, **keys)


def state_for(problem):
    run = Run()
    return SequentialState(Instance.of(problem), Incumbent(run, problem.maximizes, 0.0)), run


@pytest.mark.parametrize("seed", range(3))
def test_the_flow_search_finds_the_best_order_of_a_blocking_flow_shop(seed):
    problem = flow_plant(seed, 6, "NIS")
    times = [[each.time.min for each in product.stages] for product in problem.products.values()]
    state, run = state_for(problem)
    list(iterated_greedy(state, run))
    assert -state.score == min(map(blocking_makespan, permutations(times)))


@pytest.mark.parametrize("storage", ["NIS", "ZW"])
@pytest.mark.parametrize("seed", range(4))
def test_the_flow_search_knows_every_timing_rule(seed, storage):
    problem = flow_plant(seed, 6, storage, rules=True)
    state, run = state_for(problem)
    list(iterated_greedy(state, run))
    assert -state.score == ds.solve(problem, method="cp").objective


@pytest.mark.parametrize(
    "rule",
    [
        {"units": {"U2": {"closed": [[5, 9]]}}},
        {"tanks": {"T": {}}},
        {"orders": [{"product": "J0", "release": 4}]},
    ],
)
def test_the_flow_search_stands_aside_for_a_rule_that_it_lacks(rule):
    assert not suits_iterated_greedy(Instance.of(flow_plant(0, 4, "NIS").replace(**rule)))


@pytest.mark.parametrize("batches", [1, 2])
@pytest.mark.parametrize("seed", range(3))
def test_a_zero_wait_plant_is_a_tour_with_the_general_model_s_optimum(seed, batches):
    keys = flow_plant(seed, 6 // batches, "ZW", rules=True).to_dict()
    for product in keys["products"].values():
        product["batches"] = batches
    toured, general = (ds.solve(ds.SequentialPlant(**keys), method=method) for method in ("auto", "cp"))
    assert (toured.method, toured.status, toured.bound_kind) == ("tour", "optimal", "proven")
    assert toured.objective == general.objective


def test_an_order_with_a_late_deadline_does_not_hold_up_the_first_schedule():
    orders = [{"product": "A", "due": 2}, {"product": "A", "release": 50, "due": 52, "deadline": 60}]
    problem = ds.SequentialPlant(objective="tardiness", products={"A": {"stages": [stage("U", 2)]}}, orders=orders)
    state, run = state_for(problem)
    assert state.offer(next(first_schedules(state.instance, run)))
    assert state.score == 0


@pytest.mark.parametrize("method", ["cp", "auto"])
@pytest.mark.parametrize("storage", ["UIS", "NIS", "ZW"])
def test_times_on_no_grid_are_solved_exactly_with_a_bound_that_holds(storage, method):
    whole = ds.solve(flow_plant(1, 5, storage)).objective
    result = ds.solve(flow_plant(1, 5, storage, scale=math.pi), method=method)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(whole * math.pi, rel=1e-10)
    assert result.bound <= whole * math.pi + 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("alternatives", [True, False])
def test_a_thousand_batches_have_a_verified_schedule_when_time_is_up(alternatives):
    rng, names = Random(0), [f"P{n}" for n in range(10)]
    units = [[f"U{n}a", f"U{n}b"][: 1 + alternatives] for n in range(5)]
    products = {name: {"batches": 100, "stages": [stage(u, rng.randint(1, 9)) for u in units]} for name in names}
    changeovers = [{"time": {a: {b: rng.randint(1, 5) for b in names if b != a} for a in names}}]
    result = ds.solve(plant(products, changeovers=changeovers), time_limit=5)
    assert len(result.batches) == 1000
    assert result.bound <= result.objective
    assert ds.verify(result).ok


def test_one_thread_and_one_seed_repeat_exactly():
    first, second = (ds.solve(flow_plant(5, 8, "NIS"), threads=1, seed=3) for _ in range(2))
    assert first.status == "optimal"
    assert first.batches == second.batches


def test_a_solver_named_by_the_user_runs_the_precedence_model():
    pytest.importorskip("pyscipopt")
    result = ds.solve(ds.example("multipurpose"), solver="scip")
    assert (result.method, result.status) == ("general-precedence", "optimal")
    assert result.objective == pytest.approx(87)


def test_an_unknown_solver_is_bad_input():
    with pytest.raises(ds.InputError, match='no solver named "hihgs"'):
        ds.solve(ds.example("swap"), solver="hihgs")


@pytest.mark.parametrize("method", ["general-precedence", "immediate-precedence"])
def test_a_rule_added_to_the_pyomo_model_shows_in_the_verified_result(method):
    model = ds.to_pyomo(ds.example("swap"), method=method).clone()
    with pytest.raises(ds.InputError, match="holds no solution"):
        ds.from_pyomo(model)
    model.late_delivery = pyo.Constraint(expr=model.start["A-1", 1] >= 10)
    pyo.SolverFactory("highs").solve(model)
    result = ds.from_pyomo(model)
    assert (result.status, result.verification.ok) == ("feasible", True)
    assert result.objective == pytest.approx(10 + 3 + 3)


def test_a_pyomo_model_that_has_lost_a_rule_fails_verification():
    model = ds.to_pyomo(ds.example("swap"))
    model.no_cross_transfer.deactivate()
    pyo.SolverFactory("highs").solve(model)
    result = ds.from_pyomo(model)
    assert (result.status, result.verification.ok) == ("unknown", False)


@pytest.mark.parametrize("method", ["auto", "cp", "general-precedence"])
def test_no_optimum_is_claimed_for_a_loss_per_hour_that_idling_would_shrink(method):
    losing = plant({"A": {"cost": 2, "stages": [stage("U", 2)]}}, objective="profitability", horizon=50)
    result = ds.solve(losing, method=method)
    assert result.status == "feasible"
    assert result.bound >= -2 / 50


def test_a_generous_limit_on_batches_is_cut_to_what_fits_the_horizon():
    product = {"price": 3, "demand": {"max": 1e9}, "stages": [stage("U", 2)]}
    assert ds.solve(plant({"A": product}, objective="profit", horizon=10)).objective == 5 * 3


def test_optimal_is_verified_against_the_gap_that_was_asked_for():
    result = ds.solve(ds.example("swap"))
    assert "no bound" in ds.verify(result.replace(bound=None, gap=None)).violations[0]
    assert "asked for" in ds.verify(result.replace(bound=9, gap=0.25)).violations[0]
    assert ds.verify(result.replace(bound=9, gap=0.25, gap_asked=0.3)).ok
