"""What a verified recipe costs: python benchmarks/recipe_tables.py

CPU seconds on one thread, with the libraries already imported. Each further recipe has a fixed duration.
"""

import time
from pathlib import Path

import numpy as np
import scipy.integrate  # noqa: F401  (so that its import is not timed)

import dynsched as ds
from dynsched.recipes.table import RecipeTable, first_recipes
from dynsched.solvers.run import Options, Run

PLANTS = Path(__file__).with_name("plants")
# Each plant with a price of a reactor's hour at which its batches still earn.
CASES = {"cleaning-24h.json": 1, "fine-chemicals.toml": 500, "latex": 3000, "penicillin.toml": 60}
STRETCHES = (1.05, 1.2, 0.97, 1.1, 1.5, 1.12, 1.02, 1.3)


def requests_of(plant, hourly, run):
    requests = {}
    for name, product in plant.products.items():
        for step in (step for stage in plant.route(name) for step in stage.values() if step.process):
            table = RecipeTable(step.process, name, plant.horizon, run)
            requests.setdefault(step.process.digest, (table, [-hourly, product.price, -1, 0]))
    return list(requests.values())


def timed(function, *arguments):
    began = time.process_time()
    found = function(*arguments)
    return time.process_time() - began, found


def main():
    print("| Plant | Variants | First recipes, all | A further recipe, median | Slowest | Found |")
    print("|---|---|---|---|---|---|")
    for name, hourly in CASES.items():
        run = Run(Options(time_limit=600, threads=1))
        requests = requests_of(ds.load(PLANTS / name) if "." in name else ds.example(name), hourly, run)
        first, _ = timed(first_recipes, requests, run)
        further = []
        for table, prices in requests[:3]:
            for stretch in STRETCHES:
                duration = np.clip(stretch * table.recipes[0].outcome.duration, table.shortest, table.longest)
                limits = [duration, None, None, None]
                further.append(timed(table.add_best, prices, limits, limits))
        seconds, found = zip(*further, strict=True)
        figures = f"{first:.2f} | {np.median(seconds):.3f} | {max(seconds):.2f}"
        print(f"| `{Path(name).stem}` | {len(requests)} | {figures} | {sum(map(bool, found))} of {len(found)} |")


if __name__ == "__main__":
    main()
