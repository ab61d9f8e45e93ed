"""Phases, doses, tables, columns and hand-overs: python benchmarks/real_batches.py [batches] [columns] [plant]

`--inflow FILE` gives the logged input as a CSV file. By default it is 289 points of a noisy wave.
"""

import csv
import statistics
import sys
import time
from pathlib import Path

import numpy as np
from harness import figure, solve, spread, table

import dynsched as ds

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from collocation.cases import BACKENDS, minimise
from collocation.test_real_batches import CLOSED_FORMS

SEEDS = range(3)


def logged_input(path):
    if path is None:
        times = np.linspace(0, 1, 289)
        values = 1 + 1.2 * np.sin(2 * np.pi * times) ** 3 + np.random.default_rng(0).normal(0, 0.05, len(times))
    else:
        with Path(path).open(encoding="utf-8") as file:
            times, values = np.array(list(csv.reader(file))[1:], dtype=float).T
    keys = {"tables": {"inflow": {"x": times, "y": values}}, "controls": {"u": {"min": 0, "max": 2}}}
    return minimise("integral(x^2 + 0.01 * u^2)", x=(0, "inflow(t) - u"), **keys)


def timed(problem, **options):
    began = time.perf_counter()
    result = ds.solve(problem, **options)
    return time.perf_counter() - began, result


def single(title, cases):
    """Seconds with the libraries loaded, and the distance from an optimum where one is known."""
    row = table(title, "Problem", "Objective", *(f"{each}, {what}" for each in BACKENDS for what in ("s", "error")))
    for name, (problem, optimum) in cases.items():
        cells = []
        for backend in BACKENDS:
            runs = [timed(problem, backend=backend, seed=seed) for seed in SEEDS]
            errors = [abs(result.objective / optimum - 1) for _, result in runs] if optimum else [None]
            cells += [spread([seconds for seconds, _ in runs], ".1f"), figure(optimum and max(errors), ".0e")]
        row(name, spread([result.objective for _, result in runs], ".7g"), *cells)


def batches(inflow):
    cases = {name: (problem, optimum()) for name, (problem, optimum) in CLOSED_FORMS.items()}
    cases["289 logged points"] = logged_input(inflow), None
    cases |= {f"the example `{name}`": (ds.example(name), None) for name in ("semibatch", "daily-doses")}
    single("Single batches (target: 5 s)", cases)


def columns(_):
    column = ds.example("tray-column")
    cases = {
        f"{trays} trays": (column.replace(process=column.process.with_parameters({"N": trays})), None)
        for trays in (20, 50)
    }
    single("Columns (targets: 20 s and 60 s)", cases)


def handed_over(result, product):
    """What a middling batch of the product hands to the crystalliser."""
    recipes = [batch["tasks"][1]["recipe"] for batch in result["batches"] if batch["product"] == product]
    return sorted((each["previous"] for each in recipes), key=lambda values: values["P"])[len(recipes) // 2]


def with_specification(keys, specifications):
    """The reactor has to meet each product's specification, and the crystalliser starts from it."""
    plant = ds.SequentialPlant(**keys).to_dict()
    react, crystallise = plant["processes"].values()
    react["final"] = ["P >= given_P", "W <= given_W", "T == given_T"]
    crystallise["definitions"]["excess"] = crystallise["definitions"]["excess"].replace("previous.", "given_")
    crystallise["states"]["T"]["initial"], crystallise["states"]["dissolved"]["initial"] = "given_T", "given_P"
    for name, product in plant["products"].items():
        for stage in product["stages"][:2]:
            given = {f"given_{key}": value for key, value in specifications[name].items()}
            stage["parameters"] = stage.get("parameters", {}) | given
    return plant


def designed_alone(keys, product):
    """The hand-over of the one batch that earns most for each hour that it is in the plant."""
    alone = keys | {"objective": "profitability", "products": {product: keys["products"][product] | {"batches": 1}}}
    return handed_over(solve(alone, 60).result, product)


def plant(_):
    keys = ds.example("crystalliser").to_dict()
    row = table("30 batches in 60 s", "Hand-over", "First schedule, s", "Profit", "Bound", "Batches")

    def measure(label, problem):
        runs = [solve(problem, 60, seed) for seed in SEEDS]
        firsts = spread([each.reached(1) for each in runs], ".1f")
        bounds = spread([each.result["bound"] for each in runs])
        made = statistics.median(len(each.result["batches"]) for each in runs)
        row(label, firsts, spread([each.objective for each in runs]), bounds, made)
        return runs[0].result

    best = measure("Optimised for each batch", keys)
    products = keys["products"]
    alone = {name: designed_alone(keys, name) for name in products}
    measure("Fixed, from each product's best single batch", with_specification(keys, alone))
    hindsight = {name: handed_over(best, name) for name in products}
    measure("Fixed, from the optimised schedule", with_specification(keys, hindsight))


if __name__ == "__main__":
    words, path = sys.argv[1:], None
    if "--inflow" in words:
        at = words.index("--inflow")
        words, path = words[:at] + words[at + 2 :], words[at + 1]
    for each in BACKENDS:
        ds.solve(CLOSED_FORMS["one dose"][0], backend=each)
    parts = {"batches": batches, "columns": columns, "plant": plant}
    for name in words or parts:
        parts[name](path)
