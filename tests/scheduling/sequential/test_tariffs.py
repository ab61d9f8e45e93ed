"""Constant loads under limits and prices that change with time."""

import math
from functools import cache
from itertools import product
from random import Random

import pytest
from marks import quick_first

import dynsched as ds
from dynsched.scheduling.sequential.core.instance import Instance
from scheduling.sequential.random_plants import Draw
from scheduling.sequential.test_annealing import anneal, verified_score

pytestmark = pytest.mark.filterwarnings("ignore::dynsched.InputWarning")
METHODS = ["auto", "cp", "general-precedence", "immediate-precedence"]
every_method = pytest.mark.parametrize("method", METHODS)


def one_stage(batches, unit, resources, time=4, need=1, price=0, **keys):
    stage = {"unit": unit, "time": time, "uses": dict.fromkeys(resources, need)} | keys.pop("stage", {})
    products = {"A": {"price": price, "batches": batches, "stages": [stage]}}
    return ds.SequentialPlant(products=products, resources=resources, **keys)


def solved(plant, method="auto", **options):
    result = ds.solve(plant, method=method, threads=1, **options)
    assert result.status == "optimal"
    assert ds.verify(result).violations == []
    return result


@every_method
def test_work_waits_for_the_cheap_hours(method):
    plant = one_stage(2, "R", {"power": {"price": [[0, 3], [6, 1]]}}, price=20, horizon=12)
    result = solved(plant, method)
    assert result.objective == pytest.approx(40 - 2 * 3 - 6 * 1)
    assert result.resources["power"].model_dump() == pytest.approx({"total": 8, "peak": 1, "bill": 12})


@every_method
def test_a_crew_follows_its_steps(method):
    plant = one_stage(4, ["R1", "R2"], {"crew": {"limit": [[0, 2], [4, 1], [12, 2]]}}, objective="makespan")
    assert solved(plant, method).objective == pytest.approx(12)


@every_method
@pytest.mark.parametrize(("peak_price", "bill"), [(1, 8 + 2), (10, 4 + 4 * 3 + 10)])
def test_a_charge_on_the_peak_spreads_the_work_if_it_is_high_enough(method, peak_price, bill):
    power = {"price": [[0, 3], [4, 1]], "peak_price": peak_price}
    assert solved(one_stage(2, ["R1", "R2"], {"power": power}, horizon=8), method).objective == pytest.approx(-bill)


@every_method
def test_a_negative_price_pays_for_a_batch_that_sells_nothing(method):
    plant = one_stage({"max": 2}, "R", {"power": {"price": [[0, 2], [3, -5], [6, 2]]}}, horizon=12)
    assert solved(plant, method).objective == pytest.approx(3 * 5 - 2)


@every_method
def test_nothing_is_paid_during_a_pause(method):
    keys = {"horizon": 6, "units": {"R": {"closed": [[2, 4]]}}, "stage": {"pausable": True}}
    plant = one_stage(1, "R", {"power": {"price": [[0, 1], [2, 100], [4, 2]]}}, **keys)
    assert solved(plant, method).objective == pytest.approx(-(2 * 1 + 2 * 2))


@pytest.mark.parametrize(("time_unit", "hour"), [("h", 1), ("s", 3600), ("d", 1 / 24)])
def test_a_daily_pattern_is_the_same_in_any_unit_of_time(time_unit, hour):
    power = {"price": {"daily": [["06:00", 3e-6 / hour], ["22:00", 1e-6 / hour]]}}
    keys = {"horizon": 24 * hour, "time_unit": time_unit, "start": "2027-03-01 12:00"}
    result = solved(one_stage(3, "R", {"power": power}, time=4 * hour, need=5e4, **keys))
    assert result.objective == pytest.approx(-0.05 * (8 * 1 + 4 * 3))
    assert result.resources["power"].total == pytest.approx(5e4 * 12 * hour)


def test_a_limit_that_leaves_no_room_is_named():
    plant = one_stage(1, "R", {"crew": {"limit": [[0, 1], [3, 0], [5, 1]]}}, horizon=8)
    result = ds.solve(plant, threads=1)
    assert result.status == "infeasible"
    assert "the limit of 0 to 1 on crew" in result.explanation


@every_method
def test_a_replan_keeps_what_has_started_and_follows_the_new_prices(method):
    plant = one_stage(2, "R", {"power": {"price": [[0, 1], [8, 3]]}}, horizon=16)
    changed = plant.replace(resources={"power": {"price": [[0, 1], [4, 3], [11, 2]]}})
    result = solved(changed, method, keep=solved(plant), from_time=2)
    assert result.objective == pytest.approx(-(4 * 1 + 4 * 2))
    assert result.batches[0].tasks[0].start == 0


def steps(rng, horizon, values):
    return [[time, rng.choice(values)] for time in [0, *sorted(rng.sample(range(1, horizon), 3))]]


def least_bill(stages, power, horizon):
    """Of every choice of whole starting hours. `stages` has a list of (unit, time, need) for each batch."""
    limit, price = (
        [next(value for time, value in reversed(power[key]) if time <= hour) for hour in range(horizon)]
        for key in ("limit", "price")
    )
    tasks = [task for batch in stages for task in batch]
    best = math.inf
    for starts in product(*(range(horizon - time + 1) for _, time, _ in tasks)):
        if any(starts[first] + tasks[first][1] > starts[first + 1] for first in range(0, len(tasks), 2)):
            continue
        busy = [(task, start + hour) for task, start in zip(tasks, starts, strict=True) for hour in range(task[1])]
        load = [sum(need for (_, _, need), at in busy if at == hour) for hour in range(horizon)]
        fits = len({(unit, at) for (unit, _, _), at in busy}) == len(busy)
        if fits and all(drawn <= most for drawn, most in zip(load, limit, strict=True)):
            best = min(best, sum(a * b for a, b in zip(load, price, strict=True)) + power["peak_price"] * max(load))
    return best


@cache
def enumerated(seed):
    rng, horizon = Random(seed), 9
    stages = [[(unit, rng.randint(1, 3), rng.randint(1, 4)) for unit in rng.sample("UVW", 2)] for _ in "AB"]
    power = {"limit": steps(rng, horizon, [2, 4, 5, 8]), "price": steps(rng, horizon, range(-2, 7))}
    power["peak_price"] = rng.choice([0, 2, 5])
    products = {
        name: {"stages": [{"unit": unit, "time": time, "uses": {"power": need}} for unit, time, need in batch]}
        for name, batch in zip("AB", stages, strict=True)
    }
    plant = ds.SequentialPlant(horizon=horizon, products=products, resources={"power": power})
    return plant, least_bill(stages, power, horizon)


@every_method
@pytest.mark.parametrize("seed", quick_first(3, range(40)))
def test_a_method_finds_the_least_bill_of_all_starting_hours(seed, method):
    plant, bill = enumerated(seed)
    if math.isinf(bill):
        assert ds.solve(plant, method=method, threads=1).status == "infeasible"
    else:
        assert solved(plant, method).objective == pytest.approx(-bill, abs=1e-6)


def with_every_rule(seed):
    """A random plant whose crew comes and goes, and is paid by the hour."""
    draw = Draw(seed)
    draw.has |= {"resources", "horizon"}
    if seed % 3:
        draw.objective = "profit"
    keys, rng = draw.plant(), draw.random
    crew = {"limit": [*steps(rng, 9, [0, 1, 1, 2, 2, 3]), [9, 2]], "price": steps(rng, 9, [-1, 0, 0.5, 1, 3])}
    crew["peak_price"] = rng.choice([0, 0, 2])
    return ds.SequentialPlant(**keys | {"resources": {"crew": crew}, "horizon": keys["horizon"] + 4})


@pytest.mark.parametrize("seed", quick_first(4, range(90)))
def test_the_exact_methods_agree_under_every_rule_and_the_annealing_never_beats_them(seed):
    plant = with_every_rule(seed)
    # Shared durations give CP-SAT a fine grid, along which its bound on a bill only creeps.
    methods = [method for method in METHODS if method != "cp" or plant.recipes != "shared"]
    results = [ds.solve(plant, method=method, threads=1) for method in methods]
    assert {result.status for result in results} in ({"optimal"}, {"infeasible"})
    instance = Instance.of(plant)
    score = verified_score(instance, anneal(instance)) if instance.groups else -math.inf
    if results[0].status == "infeasible":
        assert score == -math.inf
        return
    assert [each.objective for each in results] == pytest.approx(
        [results[0].objective] * len(methods), rel=1e-5, abs=1e-5
    )
    assert score <= results[0].objective * (1 if plant.maximizes else -1) + 1e-5


def test_a_load_above_every_limit_gets_a_warning():
    with pytest.warns(ds.InputWarning, match=r"stages\[1\].uses.power: 900 is more than the limit ever is \(2\)"):
        one_stage(1, "R", {"power": {"limit": [[0, 1], [4, 2]]}}, need=900, horizon=12)
