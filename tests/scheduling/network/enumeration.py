"""The best schedule of a tiny network under limits, tariffs and a peak charge, by trying every one."""

import math
import random
from itertools import product

import dynsched as ds

HORIZON = 4
TICKS = 2  # in an hour: finer than any of the plant's times, so that a gain from leaving its grid would show


def random_case(seed):
    """`make` on U1 feeds `finish` on U2, in batches of 1. Gives the numbers, with a limit and a price for each hour."""
    rng = random.Random(seed)
    return {
        "times": [rng.choice([(1, 1), (1, 2), (2, 2)]), rng.choice([(1, 1), (1, 2)])],
        "loads": [rng.randint(1, 3), rng.randint(1, 3)],
        "per_size": rng.random() < 0.5,
        "limits": [rng.choice([2, 3, 4, 6, 6]) for _ in range(HORIZON)],
        "prices": [rng.randint(-2, 4) for _ in range(HORIZON)],
        "peak_price": rng.choice([0, 1, 3]),
        "room": rng.choice([0, 1, 9]),
        "value": rng.randint(4, 16),
    }


def plant_of(case):
    tasks = {
        name: {
            "inputs": {source: 1},
            "outputs": {made: 1},
            "unit": unit,
            "size": 1,
            "time": {"min": time[0], "max": time[1]},
            "uses_per_size" if case["per_size"] else "uses": {"power": load},
        }
        for (name, source, made, unit), time, load in zip(
            [("make", "F", "mid", "U1"), ("finish", "mid", "P", "U2")], case["times"], case["loads"], strict=True
        )
    }
    power = {key: list(enumerate(case[f"{key}s"])) for key in ("limit", "price")} | {"peak_price": case["peak_price"]}
    materials = {"F": {"unlimited": True}, "mid": {"capacity": case["room"]}, "P": {"price": case["value"]}}
    return ds.NetworkPlant(horizon=HORIZON, materials=materials, tasks=tasks, resources={"power": power})


def _sequences(time, since=0):
    """Every list of starts and ends on one unit."""
    yield []
    for start, length in product(range(since, HORIZON * TICKS), range(time[0] * TICKS, time[1] * TICKS + 1)):
        if start + length <= HORIZON * TICKS:
            yield from ([(start, start + length), *rest] for rest in _sequences(time, start + length))


def best_profit(case):
    return max(_profit(case, *both) for both in product(*(list(_sequences(time)) for time in case["times"])))


def _profit(case, made, finished):
    for tick in range(HORIZON * TICKS + 1):
        stock = sum(end <= tick for _, end in made) - sum(start <= tick for start, _ in finished)
        if not 0 <= stock <= case["room"]:
            return -math.inf
    bill = peak = 0
    for tick in range(HORIZON * TICKS):
        running = (any(start <= tick < end for start, end in unit) for unit in (made, finished))
        load = sum(need for need, runs in zip(case["loads"], running, strict=True) if runs)
        if load > case["limits"][tick // TICKS]:
            return -math.inf
        bill += load * case["prices"][tick // TICKS] / TICKS
        peak = max(peak, load)
    return case["value"] * len(finished) - bill - case["peak_price"] * peak
