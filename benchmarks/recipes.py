"""Variable recipes and the direct MINLP: python benchmarks/recipes.py [compare] [multipurpose] [direct] [cases] [fibre]

Each row is a whole `dynsched` process, from its start to its exit. The first three groups are the default.
"""

import sys
from pathlib import Path

import harness

import dynsched as ds

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from recipes.multipurpose import POLICIES, PROFITS, case

# Chapter 8's plants, with the thesis's profits by nominal recipes, by polynomials and directly.
CHAPTER_8 = [
    ("one-reactor", "UIS", (-1051.7, -691.1, 18.1)),
    ("three-stage", "UIS", (-1867.9, -556.3, 24.6)),
    ("three-stage", "ZW", (-1867.9, -816.6, 22.2)),
    ("three-stage-40h", "UIS", (-3013.7, -140.9, 56.6)),
    ("three-stage-40h", "ZW", (-3374.8, -852.6, 53.8)),
]
LIMIT = 24  # so that the whole process ends within 25 s


def solve(label, plant, method, target, limit=LIMIT, **flags):
    run = harness.solve(plant.to_dict(), limit, method=method, **flags)
    row(f"{label}, {method}", target, run.objective, run.reached(target - 1e-3), run.seconds)


def row(label, *figures):
    print_row(label, *map(harness.figure, figures, (".3f", ".3f", ".1f", ".1f")))


def compare():
    study = harness.run("compare", ds.example("isothermal-plant").to_dict(), 60)
    for entry in study.result["table"]:
        row(f"isothermal-plant, {entry['method']}", None, entry["objective"], None, entry["seconds"])
    best = max(entry["objective"] or 0 for entry in study.result["table"])
    row("isothermal-plant, the whole study", 76.682, best, None, study.seconds)


def multipurpose():
    for method, profits in PROFITS.items():
        for policy in POLICIES:
            solve(f"multipurpose-recipes, {policy}", case(method, policy), method, profits[policy])


def direct(methods=("direct", "decomposition"), plants=CHAPTER_8[:3]):
    for name, storage, (nominal, polynomial, integrated) in plants:
        plant = ds.example(name).replace(storage=storage, recipes="shared")
        for method in methods:
            target = {"nominal": nominal, "polynomial": polynomial}.get(method, integrated)
            solve(f"{name}, {storage}, shared", plant, method, target)


def cases():
    direct(("nominal", "polynomial", "direct", "decomposition"), CHAPTER_8)


def fibre():
    plant = ds.example("fibre-recipes")
    solve("fibre-recipes, least cost", plant, "nominal", 21390, nominal="least-cost", limit=120)
    solve("fibre-recipes", plant, "nominal", 21340, limit=120)
    published = {"linear": 38330, "piecewise": 38400, "iterative-regression": 38400, "iterative-envelope": 38330}
    for method, target in published.items():
        solve("fibre-recipes", plant, method, target, limit=120)
    solve("fibre-profiles", ds.example("fibre-profiles"), "decomposition", 38400, limit=120)


if __name__ == "__main__":
    groups = {group.__name__: group for group in (compare, multipurpose, direct, cases, fibre)}
    if unknown := set(sys.argv[1:]) - set(groups):
        sys.exit(f"No group is named {unknown.pop()}. Choose from {', '.join(groups)}.")
    print_row = harness.table("Variable recipes", "Case", "Target", "Profit", "Reached, s", "Ended, s")
    for name in sys.argv[1:] or list(groups)[:3]:
        groups[name]()
