"""PyJobShop on a problem file with fixed times. Prints the makespan or the tardiness, and whether it is proven.

Usage: pyjobshop_peer.py PLANT.json SECONDS THREADS SEED
"""

import json
import sys
from itertools import pairwise, permutations

from pyjobshop import Model, SolveStatus


def times_by_unit(stage):
    if isinstance(stage["unit"], dict):
        return {unit: work["time"] if isinstance(work, dict) else work for unit, work in stage["unit"].items()}
    return dict.fromkeys([stage["unit"]] if isinstance(stage["unit"], str) else stage["unit"], stage["time"])


def build(plant):
    model, machines, visits, storage = Model(), {}, {}, plant.get("storage", "UIS")
    batches = [
        (name, None) for name, product in plant["products"].items() for _ in range(int(product.get("batches", 1)))
    ]
    if plant["objective"] == "tardiness":  # each order is one batch
        batches = [(order["product"], order["due"]) for order in plant["orders"]]
        model.set_objective(weight_total_tardiness=1)
    for name, due in batches:
        job, tasks, product = model.add_job(due_date=due), [], plant["products"][name]
        for number, stage in enumerate(product["stages"], 1):
            tasks.append(model.add_task(job, allow_idle=storage == "NIS" and number < len(product["stages"])))
            for unit, time in times_by_unit(stage).items():
                if unit not in machines:
                    machines[unit] = model.add_machine()
                model.add_mode(tasks[-1], machines[unit], round(time))
                visits.setdefault(unit, []).append((name, tasks[-1]))
        for first, second in pairwise(tasks):
            (model.add_end_before_start if storage == "UIS" else model.add_end_at_start)(first, second)
    for entry in plant.get("changeovers", []):
        for (before, first), (after, second) in permutations(visits[entry["unit"]], 2):
            if time := entry["time"][before].get(after):
                model.add_setup_time(machines[entry["unit"]], first, second, round(time))
    return model


if __name__ == "__main__":
    path, seconds, threads, seed = sys.argv[1:]
    with open(path, encoding="utf-8") as file:
        model = build(json.load(file))
    result = model.solve(time_limit=float(seconds), display=False, num_workers=int(threads), random_seed=int(seed))
    found = result.status in (SolveStatus.OPTIMAL, SolveStatus.FEASIBLE)
    status = "optimal" if result.status == SolveStatus.OPTIMAL else "feasible" if found else "unknown"
    print(json.dumps({"objective": result.objective if found else None, "status": status}))
