"""Limits and prices that change with time, and charges on the peak, against hand calculation and enumeration."""

import math

import pyomo.environ as pyo
import pytest
from marks import quick_first, slow

import dynsched as ds
from dynsched.problems.scales import Scale
from dynsched.scheduling.network.instance import NetworkInstance
from dynsched.scheduling.network.models.capacity import best_score
from dynsched.solvers.run import Run
from scheduling.network.enumeration import best_profit, plant_of, random_case
from scheduling.network.plants import colours, task
from scheduling.network.test_dynamics import heated

DRAWS = {"uses": {"power": 1}}
DEAR_UNTIL_6 = [[0, 3], [6, 1]]
SHIFTS = [[0, 2], [4, 1], [12, 2]]


def single(power, work=None, product=None, **keys):
    """Batches of size 1 take 4 h on U and draw 1. Two can be sold, at 20 each."""
    materials = {"F": {"unlimited": True}, "P": {"price": 20, "demand": {"max": 2}} | (product or {})}
    tasks = {"make": task("F", "P", "U", 4, size=1) | DRAWS | (work or {})}
    return ds.NetworkPlant(
        **{"horizon": 12, "materials": materials, "tasks": tasks, **keys}, resources={"power": power}
    )


def four_batches(limit, time=4, **keys):
    work = {"unit": ["U1", "U2"], "time": time}
    return single({"limit": limit}, work, {"demand": 4}, **{"objective": "makespan", "horizon": None, **keys})


def washed(power, **keys):
    """A and B take 1 h each and draw nothing. Between them lies a wash of 1 h that draws 1."""
    wash = {"time": {"A": {"B": 1}, "B": {"A": 1}}, **DRAWS}
    return colours("AB", changeovers=[wash], resources={"power": power}, **{"horizon": 6, **keys})


ON_A_GRID = {
    # From 4 to 12: two hours at 3 and six at 1.
    "a tariff": (single({"price": DEAR_UNTIL_6}), 40 - 12),
    "a price that changes within the hour": (single({"price": [[0, 3], [6.5, 1]]}), 40 - 2.5 * 3 - 5.5),
    "a horizon within the hour": (single({"price": DEAR_UNTIL_6}, horizon=12.5), 40 - 1.5 * 3 - 6.5),
    # Batches start at 4 and 8, as the plant's step allows nothing better.
    "a price off the plant's step": (single({"price": [[0, 3], [6.3, 1]]}, step=2), 40 - 2.3 * 3 - 5.7),
    "a limit off the plant's step": (four_batches([[0, 2], [3.9, 1], [8.1, 2]], step=4), 16),
    "a batch that does not pay": (single({"price": [[0, 9], [8, 1]]}), 20 - 4),
    "a load by size": (single({"price": DEAR_UNTIL_6}, {"uses": {}, "uses_per_size": {"power": 2}}), 40 - 24),
    "a crew on shifts": (four_batches(SHIFTS), 12),
    "a crew that comes late": (four_batches([[0, 0], [100, 2]]), 108),
    "a peak worth avoiding": (single({"peak_price": 5}, {"unit": ["U1", "U2"]}), 40 - 5),
    "a peak worth paying": (single({"peak_price": 5}, {"unit": ["U1", "U2"]}, horizon=7), 40 - 10),
    # Side by side they would save 4 * 2 on energy, and pay 9 more for the peak.
    "a peak against a tariff": (
        single({"price": [[0, 3], [8, 1]], "peak_price": 9}, {"unit": ["U1", "U2"]}),
        40 - 16 - 9,
    ),
    "a negative price pays for unsold batches": (single({"price": -1}), 40 + 12),
    "a negative price pays for slow batches": (single({"price": -1}, {"time": {"min": 4, "max": 6}}, horizon=11), 51),
    "a negative price pays for empty batches": (
        single({"price": [[0, 1], [4, -1]]}, {"size": {"max": 1}}, {"price": -5, "demand": None}),
        8,
    ),
    "a wash waits for a low price": (washed({"price": [[0, 5], [3, 2], [4, 5]]}, objective="profit"), -2),
    "a wash earns": (washed({"price": -1}, objective="profit", horizon=3), 1),
    "a wash sets the peak": (washed({"peak_price": 7}, objective="profit"), -7),
    "a wash waits for its crew": (washed({"limit": [[0, 0], [3, 1]]}), 5),
    "no bill in a makespan": (single({"price": DEAR_UNTIL_6}, product={"demand": 2}, objective="makespan"), 8),
}


@pytest.mark.parametrize("method", ["discrete", pytest.param("auto", marks=slow)])
@pytest.mark.parametrize("case", ON_A_GRID)
def test_the_optimum_on_a_grid_is_proven(case, method):
    plant, best = ON_A_GRID[case]
    result = ds.solve(plant, method=method, gap=1e-6)
    assert (result.status, result.bound_kind) == ("optimal", "proven")
    assert (result.objective, result.bound, result.estimate) == pytest.approx((best,) * 3, abs=1e-4)


@pytest.mark.parametrize("seed", quick_first(4, range(60)))
def test_random_plants_against_enumeration(seed):
    case = random_case(seed)
    plant, best = plant_of(case), best_profit(case)
    result = ds.solve(plant, gap=1e-6)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, abs=1e-6))
    assert best_score(NetworkInstance(plant, plant.horizon), Run()) >= best - 1e-6


ROOT = math.sqrt(14)  # 3.74 h, which shares no grid with the other times
OFF_THE_GRID = {
    "a tariff": (single({"price": DEAR_UNTIL_6}, {"time": ROOT}), 40 - 6 - 3 * (2 * ROOT - 6)),
    "a change of price": (single({"price": [[0, 3], [ROOT + 2, 1]]}), 40 - 3 * (ROOT - 2) - (10 - ROOT)),
    "a negative price": (single({"price": [[0, 9], [4, -1], [4 + ROOT, 9]]}, {"time": 3.5}), 20 + 3.5),
    "a peak": (single({"peak_price": 5}, {"time": ROOT, "unit": ["U1", "U2"]}), 40 - 5),
    # Two run at once before hour 4, and then one after the other.
    "a crew on shifts": (four_batches(SHIFTS, ROOT), 3 * ROOT),
    "a crew that comes late": (four_batches([[0, 0], [ROOT, 2]]), ROOT + 8),
    # A full batch takes 4 h and draws 1, and a smaller one saves less than it loses. A third would not save its cost.
    "times and loads by size": (
        single(
            {"price": DEAR_UNTIL_6},
            {"size": {"max": 1}, "time": 3, "time_per_size": 1, "cost": 1, "uses": {}, "uses_per_size": {"power": 1}},
        ),
        40 - 12 - 2,
    ),
}


@pytest.mark.parametrize("case", quick_first(1, OFF_THE_GRID))
def test_off_every_grid_retiming_finds_the_optimum_and_the_bound_holds(case):
    plant, best = OFF_THE_GRID[case]
    result = ds.solve(plant, gap=1e-6)
    assert (result.objective, result.estimate) == pytest.approx((best, best), abs=1e-4)
    assert (result.bound - best) * (1 if plant.maximizes else -1) >= -1e-6


def test_a_wash_under_a_limit_off_the_step_leaves_the_bound_conditional():
    result = ds.solve(washed({"limit": [[0, 0], [2.5, 1]]}, step=1), method="discrete")
    assert result.bound_kind == "conditional"
    assert "whole steps" in result.bound_note


@slow
@pytest.mark.parametrize("step", [1, None])
def test_a_process_waits_for_cheap_power(step):
    """In d hours a batch earns size - 0.1 size^2 / d, so 2.5 d at best. Only from hour 2 does power cost less."""
    power = {"price": [[0, 4], [2, 1]], "limit": [[0, 1], [4, 0]]}
    result = ds.solve(heated(finish=DRAWS, resources={"power": power}, step=step), time_limit=60)
    assert (result.objective, result.estimate) == pytest.approx((3, 3), rel=1e-3)
    assert result.bound >= 3 - 1e-3


@pytest.mark.parametrize("method", quick_first(2, ["discrete", "stn", "rtn", "auto"]))
@pytest.mark.parametrize(("power", "makespan"), [({"unit": "kW"}, 8), ({"limit": 1}, 16), ({"price": 2}, 8)])
def test_a_table_without_steps_suits_every_method_with_utilities(power, makespan, method):
    plant = four_batches(1).replace(resources={"power": power})
    assert ds.solve(plant, method=method).objective == pytest.approx(makespan)


def test_a_batch_of_one_size_cannot_finish_before_it_starts_and_so_lend_its_crew():
    result = ds.solve(four_batches(1), method="stn", points=5)
    assert (result.objective, result.bound) == pytest.approx((16, 16))


@pytest.mark.parametrize("method", ["stn", "rtn"])
@pytest.mark.parametrize(
    ("power", "lacking"),
    [({"limit": SHIFTS}, "limits that change"), ({"price": 1}, "prices of resources"), ({"peak_price": 1}, "peak")],
)
def test_time_points_refuse_by_name(power, lacking, method):
    with pytest.raises(ds.InputError, match=f'{lacking}.*Use "discrete"'):
        ds.solve(single(power), method=method)


def test_a_load_that_follows_a_process_is_refused_with_a_remedy():
    with pytest.raises(ds.InputError, match=r"handle loads that follow a process\. Move uses from the process"):
        ds.solve(heated({"uses": {"power": "u"}}, resources={"power": 5}))


def test_the_explanation_names_a_limit_that_changes():
    result = ds.solve(four_batches(SHIFTS, horizon=11))
    assert result.status == "infeasible"
    assert "power at 2 throughout, or with more power than 2" in result.explanation


@pytest.mark.parametrize(
    "scale", [Scale(time=4), Scale(time=-3, money=7), Scale(resources={"power": 9}), Scale(resources={"power": -9})]
)
def test_other_units_give_the_same_plan(scale):
    plant, best = ON_A_GRID["a peak against a tariff"]
    result = ds.solve(scale.tables(plant), method="discrete")
    assert (result.status, result.objective) == ("optimal", pytest.approx(best * 10**scale.money))


def test_the_pyomo_model_has_the_bill():
    plant, best = ON_A_GRID["a peak against a tariff"]
    model = ds.to_pyomo(plant, "discrete")
    pyo.SolverFactory("appsi_highs").solve(model)
    assert pyo.value(model.objective) == pytest.approx(best)
