"""The table of the reactor network and of Kondili's longer horizons. `headline.py` runs it."""

import harness

import dynsched as ds


def reactor_network(horizon, recipes):
    plant = ds.example("reactor-network")
    materials = {
        name: material.replace(demand=material.demand.low * horizon / plant.horizon) if material.demand else material
        for name, material in plant.materials.items()
    }
    return plant.replace(horizon=horizon, recipes=recipes, materials=materials)


# The name, the plant, the profit to reach and the time limit.
CASES = [
    ("Kondili, 10 h", ds.example("kondili-variable").replace(horizon=10), 1943.1, 24),
    ("Kondili, 12 h", ds.example("kondili-variable").replace(horizon=12), 2658.5, 24),
    ("Reactor network, 14 h, shared", reactor_network(14, "shared"), 1156.5, 24),
    ("Reactor network, 14 h, per batch", reactor_network(14, "per-batch"), 1172, 24),
    ("Reactor network, 28 h, shared", reactor_network(28, "shared"), 3781.09, 180),
]


def published_networks(options):
    yield "Case", "Limit, s", "Target", "Profit", "Bound", "Target reached after, s"
    for name, plant, target, seconds in CASES:
        runs = [harness.solve(plant.to_dict(), seconds, seed) for seed in options.seeds]
        yield (
            name,
            seconds,
            target,
            harness.spread([run.objective for run in runs], ".2f"),
            harness.spread([run.result["bound"] for run in runs], ".2f"),
            harness.spread([run.reached(target) for run in runs], ".1f"),
        )
