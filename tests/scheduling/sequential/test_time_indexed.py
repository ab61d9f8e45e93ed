"""The time-indexed model by itself, against hand calculation and enumeration, and its part in `auto`."""

import math
import warnings
from itertools import combinations, product
from random import Random

import pytest
from marks import quick_first, slow

import dynsched as ds
from dynsched.scheduling.common.incumbent import Incumbent
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.state import SequentialState
from dynsched.scheduling.sequential.fixed.time_indexed import solve_time_indexed, start_grid
from dynsched.solvers.run import Run
from scheduling.sequential.enumeration import optimum
from scheduling.sequential.random_plants import random_plant

DEAR_UNTIL_6 = {"price": [[0, 3], [6, 1]]}
CHEAP_AT_1_AND_5 = {"price": [[0, 9], [1, 1], [2, 9], [5, 2], [6, 10]]}


def drawing(unit, time, **keys):
    return {"unit": unit, "time": time, "uses": {"power": 1}, **keys}


def plant(power, stages, batches=1, product=None, **keys):
    products = {"A": {"batches": batches, "stages": stages, **(product or {})}}
    return ds.SequentialPlant(**{"horizon": 12, "products": products, "resources": {"power": power}, **keys})


def solved(plant):
    """The score and the bound that the model gives without any other search."""
    run, instance = Run(), Instance.of(plant)
    state = SequentialState(instance, Incumbent(run, plant.maximizes, 1e-7))
    last = solve_time_indexed(state, start_grid(instance), run)
    return state.score, -math.inf if last.infeasible else state.incumbent.bound().score


def two_stages(**keys):
    return [drawing("U1", 1, **keys), drawing("U2", 1)]


EXACT = {
    "a tariff": (plant(DEAR_UNTIL_6, [drawing("U", 4)], 2, {"price": 20}), 28),
    "set-ups draw nothing": (plant(DEAR_UNTIL_6, [drawing("U", 3, setup=1)], 2), -(3 + 5)),
    "nor do loading and unloading": (plant(DEAR_UNTIL_6, [drawing("U", 6, load=1, unload=2)]), -(6 + 4)),
    "a batch that does not pay": (plant(DEAR_UNTIL_6, [drawing("U", 4)], {"max": 3}, {"price": 7}), 7 - 4),
    "a penalty": (plant(DEAR_UNTIL_6, [drawing("U", 4)], {"max": 3}, {"demand": {"min": 3, "penalty": 9}}), -12 - 9),
    "storage": (plant(CHEAP_AT_1_AND_5, two_stages()), -3),
    "waiting in the unit": (plant(CHEAP_AT_1_AND_5, two_stages(), storage="NIS"), -3),
    "no wait": (plant(CHEAP_AT_1_AND_5, two_stages(), storage="ZW"), -10),
    "a wait that is long enough": (plant(CHEAP_AT_1_AND_5, two_stages(max_wait=3)), -3),
    "a wait that is too short": (plant(CHEAP_AT_1_AND_5, two_stages(max_wait=2.5)), -(1 + 0.5 * 9 + 0.5 * 2)),
    "a parallel link": (plant(CHEAP_AT_1_AND_5, two_stages(link="parallel")), -2),
    "a release": (plant(CHEAP_AT_1_AND_5, [drawing("U", 1)], orders=[{"product": "A", "release": 2}]), -2),
    "a deadline": (plant(DEAR_UNTIL_6, [drawing("U", 4)], orders=[{"product": "A", "deadline": 8.5}]), -(4.5 + 2.5)),
    "a closed period": (plant(DEAR_UNTIL_6, [drawing("U", 4)], units={"U": {"closed": [[8, 9]]}}), -(6 + 2)),
    "a pause is not billed": (
        plant(DEAR_UNTIL_6, [drawing("U", 4, pausable=True)], units={"U": {"closed": [[8, 9]]}}),
        -4,
    ),
    "a peak worth avoiding": (plant({"peak_price": 5}, [drawing(["U1", "U2"], 4)], 3), -5),
    "a peak that cannot be avoided": (plant({"peak_price": 5}, [drawing(["U1", "U2"], 4)], 4), -10),
    "a negative price": (plant({"price": [[0, 1], [3, -1], [8, 1]]}, [drawing("U", {"min": 1, "max": 9})]), 5),
    "a crew on shifts": (
        plant({"limit": [[0, 2], [4, 1], [12, 2]]}, [drawing(["U1", "U2"], 4)], 4, objective="makespan", horizon=None),
        -12,
    ),
    # Waiting for the low price would give only (40 - 4) / 10, against (40 - 12) / 4.
    "profitability": (plant(DEAR_UNTIL_6, [drawing("U", 4)], 1, {"price": 40}, objective="profitability"), 7),
}


@pytest.mark.parametrize("case", EXACT)
def test_the_model_finds_and_proves_the_optimum(case):
    built, best = EXACT[case]
    assert solved(built) == pytest.approx((best, best), abs=1e-5)


def test_changeovers_leave_a_bound_and_get_their_time_by_retiming():
    """Without the wash the batches would run from 4 to 12. With it, the first starts at 3."""
    washed = plant(DEAR_UNTIL_6, [drawing("U", 4)], 2, changeovers=[{"time": {"A": {"A": 1}}}])
    assert solved(washed) == pytest.approx((-14, -12))


@pytest.mark.parametrize(
    "unsuited",
    [
        plant(2, [drawing("U", 4)]),
        plant(DEAR_UNTIL_6, [drawing("U", math.pi)]),
        plant(DEAR_UNTIL_6, [drawing("U", {"min": 1, "max": 900})], horizon=900),
        plant(DEAR_UNTIL_6, [drawing("U", 4)], 2, changeovers=[{"cost": {"A": {"A": -1}}}]),
        plant({"price": -1}, [drawing("U", 4)], 2, changeovers=[{"time": {"A": {"A": 1}}, "uses": {"power": 1}}]),
    ],
    ids=["no steps", "no common grid", "too large", "a changeover earns", "a changeover's load earns"],
)
def test_where_the_model_is_not_used(unsuited):
    assert start_grid(Instance.of(unsuited)) is None


def _least_bill(times, loads, wait, power):
    """Two batches pass U1 and U2 within 6 h, each task starting on any half hour."""
    first, second = (2 * time for time in times)
    routes = [(a, b) for a, b in product(range(12), repeat=2) if 0 <= b - a - first <= 2 * wait and b + second <= 12]
    bills = [math.inf]
    for one, other in combinations(routes, 2):
        if abs(one[0] - other[0]) >= first and abs(one[1] - other[1]) >= second:
            tasks = [each for route in (one, other) for each in zip(route, (first, second), loads, strict=True)]
            drawn = [sum(load for start, length, load in tasks if start <= t < start + length) for t in range(12)]
            if all(load <= power["limit"][t // 2][1] for t, load in enumerate(drawn)):
                energy = sum(load * power["price"][t // 2][1] / 2 for t, load in enumerate(drawn))
                bills.append(energy + power["peak_price"] * max(drawn))
    return min(bills)


@pytest.mark.parametrize("seed", quick_first(5, range(60)))
def test_random_bills_against_enumeration_on_a_finer_grid(seed):
    rng = Random(seed)
    times, loads = rng.choice([(1, 1), (1, 2), (2, 1)]), (rng.randint(1, 3), rng.randint(1, 3))
    wait = rng.choice([0, 1, 6])
    power = {
        "limit": [[hour, rng.choice([2, 3, 5, 6, 6])] for hour in range(6)],
        "price": [[hour, rng.randint(-2, 6)] for hour in range(6)],
        "peak_price": rng.choice([0, 2]),
    }
    stages = [drawing(f"U{n}", times[n], uses={"power": loads[n]}, max_wait=wait) for n in (0, 1)]
    best = -_least_bill(times, loads, wait, power)
    assert solved(plant(power, stages, 2, horizon=6)) == pytest.approx((best, best), abs=1e-5)


@pytest.mark.parametrize("seed", quick_first(5, range(150)))
def test_every_rule_of_a_plant_is_kept_or_relaxed(seed):
    """The random plants have whole times and no bills. A changing limit on which nothing draws makes it apply."""
    built = random_plant(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        limited = built.replace(resources={**built.resources, "spare": {"limit": [[0, 1], [1, 2]]}})
    if start_grid(Instance.of(limited)) is None:
        return
    best = optimum(built)
    score, bound = solved(limited)
    true_score = -math.inf if best is None else best.objective * (1 if built.maximizes else -1)
    assert score - 1e-5 <= true_score <= bound + 1e-5
    steps = Instance.of(built).steps()
    is_relaxed = built.changeovers or built.tanks or built.recipes == "shared" or any(s.max_wait for s in steps)
    if built.cross_transfer or all(step.storage == "UIS" and step.max_wait is None for step in steps):
        assert is_relaxed or score == pytest.approx(true_score, abs=1e-5)


PRICES = [23.00, 23.14, 24.69, 24.45, 24.46, 24.29, 24.87, 30.16, 33.39, 34.52, 35.49, 32.54]
PRICES += [32.31, 29.43, 27.20, 26.29, 25.90, 27.19, 34.93, 45.20, 35.47, 33.48, 32.10, 27.93]
HOURS_AND_LOADS = {"A": [(1.5, 4), (2, 6), (1, 1)], "B": [(2, 3), (1.5, 8), (1.5, 1)], "C": [(1, 5), (2.5, 3), (2, 2)]}


@slow
@pytest.mark.parametrize("threads", [1, 2])
def test_auto_proves_the_least_bill_under_hourly_prices(threads):
    """The optimum is that of an independent MILP."""
    products = {
        name: {
            "batches": 2,
            "stages": [drawing(f"U{n}", time, uses={"power": load}) for n, (time, load) in enumerate(route)],
        }
        for name, route in HOURS_AND_LOADS.items()
    }
    power = {"price": list(enumerate(PRICES)), "peak_price": 40}
    steel = ds.SequentialPlant(horizon=24, products=products, resources={"power": power})
    result = ds.solve(steel, threads=threads, gap=1e-6, time_limit=300)
    assert (result.status, result.bound_kind) == ("optimal", "proven")
    assert result.objective == pytest.approx(-3224.6)
