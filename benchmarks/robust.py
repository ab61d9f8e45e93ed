"""Recipes under uncertain parameters: python benchmarks/robust.py [cases] [latex]"""

import json
import math
import sys
import tempfile
from pathlib import Path

from harness import solve, spread, table, timed

import dynsched as ds

SEEDS = range(3)
PLANTS = Path(__file__).with_name("plants") / "robust"


def with_ranges(example, names):
    keys = ds.example(example).to_dict()
    for process in keys.get("processes", {"": keys.get("process")}).values():
        process["uncertain"] = dict.fromkeys(names, "10%")
    return keys


def failures(runs):
    found = [each.result["robustness"] for each in runs if each.objective is not None]
    return f"{sum(each['failures'] for each in found)} of {sum(each['samples'] for each in found)}"


def nominal(runs):
    return spread([each.result.get("robustness", {}).get("nominal") for each in runs], ".7g")


def cases():
    row = table("Known optima", "Problem", "Optimum", "Found", "Nominal", "Failures", "Seconds")
    written = {path.stem: ds.load(path).to_dict() for path in PLANTS.glob("*.toml")}
    written["jacketed-reactor"] = with_ranges("jacketed-reactor", ("k0", "UA", "dH", "cp"))
    optima = {"heated": 1.612804, "inner-worst-case": 0.369453, "cooling-failure": 24.05768}
    for name, optimum in (optima | {"jacketed-reactor": 48.888, "two-products": 477.068}).items():
        runs = [solve(written[name], 60, seed) for seed in SEEDS]
        found, seconds = spread([each.objective for each in runs], ".7g"), spread([x.seconds for x in runs], ".1f")
        row(f"`{name}`", optimum, found, nominal(runs), failures(runs), seconds)


def sampling_seconds(result):
    """The whole of `verify --samples 1000`."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "result.json")
        path.write_text(json.dumps(result))
        seconds, _, output = timed("-m", "dynsched", "verify", path, "--samples", 1000)
    assert "1000 samples" in output
    return seconds


def latex():
    columns = "Recipes", "First schedule, s", "Profit", "Batches", "Failures", "`verify --samples 1000`, s"
    row = table("`latex` with k0 and dH uncertain by 10 %", *columns)
    for label, keys in (("Robust", with_ranges("latex", ("k0", "dH"))), ("Nominal", ds.example("latex").to_dict())):
        runs = [solve(keys, 60, seed) for seed in SEEDS]
        results = [each.result | {"problem": with_ranges("latex", ("k0", "dH"))} for each in runs]
        failed = failures(runs) if label == "Robust" else nominal_failures(results)
        row(
            label,
            spread([each.reached(-math.inf) for each in runs], ".1f"),
            spread([each.objective for each in runs]),
            spread([len(each["batches"]) for each in results]),
            failed,
            spread([sampling_seconds(each) for each in results], ".1f"),
        )


def nominal_failures(results):
    found = [ds.verify(ds.Result(**each), samples=1000).robustness for each in results]
    return f"{sum(each.failures for each in found)} of {sum(each.samples for each in found)}"


if __name__ == "__main__":
    parts = {"cases": cases, "latex": latex}
    for name in sys.argv[1:] or parts:
        parts[name]()
