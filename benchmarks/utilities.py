"""Shared cooling and tariffs: python benchmarks/utilities.py [cases] [plants] [latex]"""

import math
import random
import sys
from pathlib import Path

from harness import solve, spread, table

import dynsched as ds

SEEDS = range(3)
PLANTS = Path(__file__).with_name("plants") / "utilities"
# Each reactor's charge, rate constant, heat of reaction and price. The first two are those of the example.
REACTORS = [
    (4, 1, 25, 100),
    (3, 0.6, 40, 150),
    (5, 0.8, 20, 85),
    (2.5, 1.4, 45, 160),
    (4, 0.5, 30, 130),
    (3, 1, 35, 120),
]


def three_stage_under_a_tariff():
    keys = ds.example("three-stage").to_dict()
    (process,) = keys["processes"].values()
    del process["cost"]
    process["uses"] = {"heat": "u"}
    return keys | {"resources": {"heat": {"price": [[0, 3], [5, 13], [10, 4]]}}}


def reactors(count, horizon, **cooling):
    products = {}
    for number, (charge, k1, heat, price) in enumerate(REACTORS[:count]):
        parameters = {"charge": charge, "k1": k1, "heat": heat}
        stage = {"unit": f"R{number}", "setup": 1, "process": "dosing", "parameters": parameters}
        products[f"P{number}"] = {"price": price, "batches": {"max": horizon // 2}, "stages": [stage]}
    changes = {"horizon": horizon, "products": products, "resources": {"cooling": cooling}}
    return ds.example("shared-cooling").to_dict() | changes


def latex_with_shared_cooling(limit):
    """A week of prices for each kWh: a daily wave, an evening peak, and noise."""
    keys, noise = ds.example("latex").to_dict(), random.Random(1)
    waves = (60 + 35 * math.sin((hour - 9) / 24 * math.tau) + 25 * (hour % 24 in (18, 19)) for hour in range(168))
    prices = [[hour, round(wave + noise.gauss(0, 8), 1) / 1000] for hour, wave in enumerate(waves)]
    keys["processes"]["polymerisation"]["uses"] = {"cooling": "dH * (r1 + r2) / 3600"}
    return keys | {"resources": {"cooling": {"limit": limit, "price": prices}}}


def figures(runs):
    firsts = spread([each.reached(-math.inf) for each in runs], ".1f")
    return firsts, spread([each.objective for each in runs]), spread([each.result["bound"] for each in runs])


def cases():
    row = table("Known optima", "Plant", "Limit, s", "Target", "Reached, s", "First schedule, s", "Profit", "Bound")
    for label, keys, seconds, target in (
        ("The example `shared-cooling`", ds.example("shared-cooling").to_dict(), 30, 1056),
        ("`three-stage` under a tariff", three_stage_under_a_tariff(), 20, 31.429 * (1 - 0.0015)),
        ("The example `hourly-prices`", ds.example("hourly-prices").to_dict(), 20, -3224.601),
    ):
        runs = [solve(keys, seconds, seed) for seed in SEEDS]
        reached = [each.reached(target) or (each.seconds if each.objective >= target else None) for each in runs]
        row(label, seconds, f"{target:.5g}", spread(reached, ".1f"), *figures(runs))


def beside_reserved_peaks(title, plants):
    row = table(title, "Plant", "Limit, s", "First schedule, s", "Profit", "Bound", "By `reserve-peaks`")
    for label, (keys, seconds) in plants.items():
        reserved = solve(keys, seconds, method="reserve-peaks").objective
        row(label, seconds, *figures([solve(keys, seconds, seed) for seed in SEEDS]), spread([reserved]))


def plants():
    three = reactors(3, 10, limit=[[0, 130], [4, 80], [7, 130]], price=[[0, 0.1], [3, 0.5], [6, 0.05]])
    six = reactors(6, 24, limit=[[0, 240], [10, 150], [18, 240]], price=[[0, 0.1], [8, 0.4], [20, 0.1]])
    generated = {
        "3 reactors over 10 h, with steps of limit and price": (three, 30),
        "4 reactors over 12 h": (reactors(4, 12, limit=150), 30),
        "6 reactors over 24 h, with steps of limit and price": (six, 60),
    }
    written = {f"`{path.stem}`": (ds.load(path).to_dict(), 30) for path in sorted(PLANTS.glob("*.toml"))}
    beside_reserved_peaks("More reactors", generated | written)


def latex():
    limits = {f"`latex` under {limit} kW": (latex_with_shared_cooling(limit), 60) for limit in (1400, 4000)}
    beside_reserved_peaks("A week of hourly prices", limits)


if __name__ == "__main__":
    parts = {"cases": cases, "plants": plants, "latex": latex}
    for name in sys.argv[1:] or parts:
        parts[name]()
