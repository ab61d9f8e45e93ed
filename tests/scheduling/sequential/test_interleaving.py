"""Loads that follow a process, under limits and prices that change with time."""

import math

import numpy as np
import pytest
from marks import quick_first, slow

import dynsched as ds
from dynsched.problems.step_functions import StepFunction
from dynsched.scheduling.sequential.core.loads import LoadProfile
from dynsched.scheduling.sequential.interleaving.events import ramps_above
from dynsched.scheduling.sequential.interleaving.slot_prices import Knots

LN_20 = math.log(20)


def decays(batches=3, limit=150, has_control=False, **keys):
    """Each batch takes A from 1 to 0.05 at the rate u A, and draws 100 times that rate."""
    speed = {"controls": {"u": {"min": 0, "max": 1}}} if has_control else {"parameters": {"u": 1}}
    process = {
        "duration": {"min": 0.1, "max": 10},
        "states": {"A": {"initial": 1, "rate": "-u * A"}},
        "final": ["A <= 0.05"],
        "uses": {"cooling": "100 * u * A"},
    }
    stage = {"unit": [f"R{number}" for number in range(batches)], "process": "decay"}
    return ds.SequentialPlant(
        resources={"cooling": {"limit": limit}},
        processes={"decay": process | speed},
        products={"A": {"batches": batches, "stages": [stage]}},
        **{"objective": "makespan"} | keys,
    )


def heater(resource, batches=1, horizon=6, **changes):
    """Each batch takes x from 0 to 6 within 4 h at the rate u, and draws u squared."""
    process = {
        "duration": {"max": 4},
        "states": {"x": {"initial": 0, "rate": "u"}},
        "controls": {"u": {"min": 0, "max": 5}},
        "final": ["x == 6"],
        "uses": {"power": "u^2"},
    }
    stage = {"unit": [f"R{number}" for number in range(batches)], "process": "heat"}
    return ds.SequentialPlant(
        horizon=horizon,
        resources={"power": resource},
        processes={"heat": process | changes},
        products={"A": {"batches": batches, "stages": [stage]}},
    )


def solved(plant, **options):
    result = ds.solve(plant, threads=1, time_limit=600, **options)
    assert ds.verify(result).violations == []
    return result


def tasks_of(result):
    return sorted((task for batch in result.batches for task in batch.tasks), key=lambda task: task.start)


@pytest.fixture(scope="module")
def three_decays():
    return solved(decays())


TARIFF = {"price": [[0, 4], [1.5, 1], [4, 2]]}


@slow
def test_batches_start_as_soon_as_the_loads_of_the_others_have_fallen(three_decays):
    result = three_decays
    assert result.objective == pytest.approx(math.log(120), rel=1e-4)
    assert [task.start for task in tasks_of(result)] == pytest.approx([0, math.log(2), math.log(6)], abs=1e-3)
    assert result.resources["cooling"].peak == pytest.approx(150, rel=1e-4)


@slow
def test_batches_share_the_limit_equally():
    result = solved(decays(has_control=True))
    assert result.objective == pytest.approx(1 + math.log(10), rel=1e-4)
    assert result.resources["cooling"].total == pytest.approx(3 * 95, rel=1e-3)


@pytest.mark.parametrize("backend", quick_first(1, ["casadi", "pyomo"]))
def test_a_control_is_inverse_to_the_price(backend):
    result = solved(heater(TARIFF), backend=backend)
    assert result.objective == pytest.approx(-144 / 13, rel=1e-4)
    (task,) = tasks_of(result)
    assert (task.start, task.end) == pytest.approx((1.5, 5.5), abs=1e-2)
    assert result.resources["power"].bill == pytest.approx(144 / 13, rel=1e-4)


@slow
def test_a_bound_lies_beyond_the_optimum_and_says_what_it_assumes():
    result = solved(heater(TARIFF))
    lowest_price_throughout = -(1.5**2) * 4
    assert -144 / 13 <= result.bound <= lowest_price_throughout * (1 - 1e-3)
    assert result.bound_kind == "conditional"
    assert "globally" in str(result.bound_note)


@slow
def test_the_total_load_bounds_the_makespan():
    result = solved(decays(limit=50, has_control=True))
    assert result.bound == pytest.approx(3 * 95 / 50, rel=2e-3)
    assert result.objective >= result.bound


@slow
def test_a_charge_on_the_peak_levels_the_summed_load():
    # Each runs for 4 h. With both at v for the middle 2 h, and one at v sqrt(2) otherwise, 2 v (1 + sqrt(2)) is 6.
    peak = 2 * (3 / (1 + math.sqrt(2))) ** 2
    assert solved(heater({"peak_price": 1}, batches=2)).objective == pytest.approx(-peak, rel=1e-4)


@slow
def test_a_batch_stands_still_while_the_limit_is_zero():
    result = solved(decays(1, [[0, 100], [1, 0], [2, 100]], has_control=True))
    assert result.objective == pytest.approx(1 + LN_20, rel=1e-4)


def test_one_price_and_no_limit_is_a_cost_of_the_process():
    result = solved(heater({"price": 2}))
    assert (result.status, result.objective) == ("optimal", pytest.approx(-2 * 1.5**2 * 4, rel=1e-4))


@slow
def test_ignoring_the_tariff_expects_the_mean_price_and_pays_the_real_one():
    result = solved(heater(TARIFF), method="ignore-tariff")
    assert result.estimate == pytest.approx(-(1.5**2) * 4 * 12.5 / 6, rel=1e-3)
    assert -19.125 * (1 + 1e-3) <= result.objective <= -12.375 * (1 - 1e-3)


@slow
def test_compare_shows_what_reserving_peaks_costs():
    results = ds.compare(decays(2), time_limit=600, threads=1).results
    makespans = {method: result.objective for method, result in results.items()}
    assert makespans == pytest.approx({"reserve-peaks": 2 * LN_20, "decomposition": math.log(40)}, rel=1e-4)


@slow
def test_a_replan_keeps_the_running_profiles_and_fits_the_rest_to_the_new_limit(three_decays):
    # The two that run draw 300 exp(-t), and the third needs 100 of the new 120.
    result = solved(decays(limit=[[0, 150], [1, 120]]), keep=three_decays, from_time=1)
    assert [task.start for task in tasks_of(result)] == pytest.approx([0, math.log(2), math.log(15)], abs=2e-3)

    refused = ds.solve(decays(limit=[[0, 150], [1, 100]]), keep=three_decays, from_time=1, threads=1)
    assert refused.status == "infeasible"
    assert "draws 110.4 of cooling at 1 h, where the limit is 100" in refused.explanation


@slow
def test_a_stage_with_a_process_and_a_constant_load_waits_for_the_cheap_hours():
    keys = heater(TARIFF).to_dict()
    keys["products"]["A"]["stages"][0]["uses"] = {"power": 10}
    del keys["processes"]["heat"]["uses"]
    result = solved(ds.SequentialPlant(**keys))
    assert result.objective == pytest.approx(-10 * 6 / 5, rel=1e-4)


def test_a_limit_below_every_peak_is_named():
    result = ds.solve(decays(limit=80), threads=1)
    assert result.objective is None
    assert "the lowest peak that was found for it is 100 of cooling, and only 80 is there" in result.explanation


@pytest.mark.parametrize(
    "call",
    [
        lambda plant: ds.solve(plant, method="direct"),
        lambda plant: ds.solve(plant, method="piecewise"),
        ds.to_pyomo,
        lambda plant: ds.pareto(plant, ["profit", "makespan"]),
    ],
)
def test_what_cannot_follow_a_load_refuses_it_by_name(call):
    with pytest.raises(ds.InputError, match="loads that follow a process"):
        call(decays(horizon=10))


@slow
def test_two_reactors_earn_more_when_their_profiles_interleave():
    result = solved(ds.example("shared-cooling"))
    assert 1056 <= result.objective <= result.bound <= 1125
    assert result.resources["cooling"].peak == pytest.approx(80, rel=1e-4)


def test_the_weights_of_the_slots_add_up_to_one():
    knots, times = Knots(0.5, 9), np.linspace(0.7, 3.1, 24001)
    assert knots.between(0.7, 3.1).sum() == pytest.approx(2.4)
    middles = (times[1:] + times[:-1]) / 2
    assert knots.weighted(middles, np.diff(times)) == pytest.approx(knots.between(0.7, 3.1), abs=1e-8)
    values = np.random.default_rng(0).random(9)
    integral = np.diff(knots.integral_to(values, times[[0, -1]]))[0]
    assert integral == pytest.approx(knots.at(values, middles) @ np.diff(times))


def test_a_tariff_is_rounded_down_between_the_knots():
    knots, steps = Knots(0.5, 9), StepFunction.of([(0, 3), (1.2, -1), (2.5, 4)])
    times = np.linspace(0, 4, 400, endpoint=False)
    assert (knots.at(knots.below(steps), times) <= [steps.at(time) + 1e-12 for time in times]).all()


@pytest.mark.parametrize("most", [1, 3, 20])
def test_ramps_nowhere_lie_below_the_load(most):
    times = np.linspace(0, 5, 501)
    load = LoadProfile(times, 10 * np.exp(-times) + np.sin(3 * times) + 1, times)
    ramps = ramps_above(load, 0.5, 4.5, 0.01, most)
    assert len(ramps) <= most
    assert [each.since for each in ramps] + [4.5] == [0.5] + [each.until for each in ramps]
    for ramp in ramps:
        within = (times >= ramp.since) & (times <= ramp.until)
        assert (ramp.first + ramp.slope * (times[within] - ramp.since) >= load.values[within] - 1e-9).all()
