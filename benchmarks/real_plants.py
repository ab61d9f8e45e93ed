"""Realistic plants, as whole processes with two threads. Prints Markdown tables.

    python benchmarks/real_plants.py [PART ...] [--seeds 0 1 2] [--plants NAME ...] [--seconds LIMIT]

The parts are networks, layouts, stalls, by-hand, methods, baselines, verification, first-run and crashes.
Times count from the start of the process.
"""

import argparse
import logging
import os
import tempfile
import time
from logging.handlers import BufferingHandler
from pathlib import Path
from statistics import median
from unittest.mock import patch

import harness
from harness import figure, spread, table
from mixed_plants import mixed_plant

import dynsched as ds
from dynsched.problems.results import problem_from
from dynsched.scheduling.common.incumbent import VERIFYING

FOLDER = Path(__file__).with_name("plants")

MAIN_PLANTS = ("penicillin", "latex", "fine-chemicals", "recycle-network")
WITH_A_REFERENCE = MAIN_PLANTS[:3]  # `by_hand.py` takes only sequential plants
PUBLISHED = (*MAIN_PLANTS, "solvent-recovery", "crystallisers", "fermentation-and-membrane")
LAYOUTS = [f"{name}-{hours}h" for name in ("parallel", "cleaning", "tank", "dated", "crossing") for hours in (24, 72)]
NETWORKS = ("pigment-network", "syrup-network")  # with illustrative processes
STALLS = ("stall-one-reactor", "fixed-duration-stalls", "in-turn")
# A generated plant is named mixed-SEED-BATCHES.
COMPARED = [
    *(f"mixed-{seed}-{batches}" for seed, batches in enumerate((10, 20, 30, 40, 60, 15, 100, 25, 200))),
    *("solvent-recovery", "crystallisers", "fermentation-and-membrane"),
]
AGAINST_BASELINES = ("mixed-0-10", "mixed-5-15", "mixed-2-30", "mixed-3-40", "crystallisers")
SHORT_RUNS = 50


def plant_named(name):
    if name.startswith("mixed-"):
        return mixed_plant(*map(int, name.split("-")[1:]))
    if name == "latex":
        return ds.example(name).to_dict()
    return ds.load(next(FOLDER.glob(f"{name}.*"))).to_dict()


def chosen(options, names):
    return [name for name in names if not options.plants or name in options.plants]


def solve_each_seed(options, name, seconds):
    return [harness.solve(plant_named(name), options.seconds or seconds, seed) for seed in options.seeds]


def megabytes(runs):
    return f"{max(run.megabytes for run in runs):.0f}"


def percent(run):
    return None if run.result["gap"] is None else 100 * run.result["gap"]


def published_models(options):
    """For `headline.py`: the headings, and then the rows."""
    yield "Plant", "States", "By hand", "First schedule, s", "Profit at 30 s", "Profit at 60 s", "Gap, %", "MB"
    for name in PUBLISHED:
        plant = plant_named(name)
        runs = [harness.solve(plant, 60, seed) for seed in options.seeds]
        fixed = [objective_by("by hand", plant, 60, seed) for seed in options.seeds if name in WITH_A_REFERENCE]
        yield (
            f"`{name}`",
            " and ".join(str(len(each.states)) for each in problem_from(plant).processes.values()),
            spread(fixed, ",.0f") if fixed else "",
            spread([run.first_schedule for run in runs], ".1f"),
            spread([run.best_by(30) for run in runs], ",.0f"),
            spread([run.objective for run in runs], ",.0f"),
            spread([percent(run) for run in runs], ".1f"),
            megabytes(runs),
        )


def networks(options):
    row = table("Networks with two processes", "plant", "first schedule, s", "objective", "bound", "gap, %", "MB")
    for name in chosen(options, NETWORKS):
        runs = solve_each_seed(options, name, 60)
        row(
            name,
            spread([run.first_schedule for run in runs], ".1f"),
            spread([run.objective for run in runs], ",.5g"),
            spread([run.result["bound"] for run in runs], ",.5g"),
            spread([percent(run) for run in runs], ".1f"),
            megabytes(runs),
        )


def layouts(options):
    row = table("Layouts", "plant", "profit", "bound", "MB")
    for name in chosen(options, LAYOUTS):
        runs = solve_each_seed(options, name, 20)
        profits = spread([run.objective for run in runs], ".2f")
        row(name, profits, spread([run.result["bound"] for run in runs], ".1f"), megabytes(runs))


def stalls(options):
    columns = ("first schedule, s", "profit at 5 s", "profit", "bound", "whole, s", "MB")
    row = table("Processes that are hard to refine", "plant", *columns)
    for name in chosen(options, STALLS):
        runs = solve_each_seed(options, name, 20)
        row(
            name,
            spread([run.first_schedule for run in runs], ".1f"),
            spread([run.best_by(5) for run in runs], ",.1f"),
            spread([run.objective for run in runs], ",.1f"),
            spread([run.result["bound"] for run in runs], ",.1f"),
            spread([run.seconds for run in runs], ".1f"),
            megabytes(runs),
        )


def objective_by(method, plant, seconds, seed):
    """None if the method finds no verified schedule, or does not take the plant."""
    try:
        if method == "by hand":
            return harness.by_hand(plant, seconds, seed).objective
        return harness.solve(plant, seconds, seed, method=method).objective
    except harness.NoResultError:
        return None


def by_hand(options):
    """The reference for the layouts: one recipe for each stage and unit, from `by_hand.py`."""
    row = table("With fixed recipes", "plant", "profit")
    for name in chosen(options, LAYOUTS):
        seconds = options.seconds or 20
        profits = [objective_by("by hand", plant_named(name), seconds, seed) for seed in options.seeds]
        row(name, spread(profits, ",.6g"))


def methods(options):
    compare_with(("piecewise",), COMPARED, options)


def baselines(options):
    compare_with(("nominal", "direct"), AGAINST_BASELINES, options)


def compare_with(rivals, plants, options):
    names = ("auto", *rivals)
    row = table(f"auto against {' and '.join(rivals)}", "plant", "objective", *names, "auto is behind")
    for name in options.plants or plants:
        plant = plant_named(name)
        problem = ds.SequentialPlant(**plant)
        found = {
            method: [objective_by(method, plant, options.seconds or 20, seed) for seed in options.seeds]
            for method in names
        }
        sign = 1 if problem.maximizes else -1
        scores = {
            method: median(-float("inf") if value is None else sign * value for value in values)
            for method, values in found.items()
        }
        # Two answers within the gap that a solve asks for by default are level.
        ahead = [method for method, score in scores.items() if score - 1e-3 * abs(score) > scores["auto"]]
        row(name, problem.objective, *map(spread, found.values()), ", ".join(ahead) or "none")


def verification(options):
    """In this process. The first figure is the log's total over all threads, and includes waiting for Python's lock."""
    row = table("Verification", "plant", "within the solve, s", "of the result anew, s")
    logger, kept = logging.getLogger("dynsched"), BufferingHandler(10**6)
    logger.setLevel(logging.INFO)
    logger.addHandler(kept)
    for name in options.plants or [*MAIN_PLANTS, "cleaning-72h"]:
        problem = problem_from(plant_named(name))
        within, anew = [], []
        for seed in options.seeds:
            kept.flush()
            result = ds.solve(problem, time_limit=options.seconds or 30, threads=harness.THREADS, seed=seed)
            totals = [each.args for each in kept.buffer if each.args[:1] == (VERIFYING,) and len(each.args) > 1]
            within.append(sum(seconds for _, seconds, *_ in totals))
            began = time.perf_counter()
            assert ds.verify(result).ok
            anew.append(time.perf_counter() - began)
        row(name, spread(within, ".1f"), spread(anew, ".1f"))
    logger.removeHandler(kept)


def first_run(options):
    row = table("The first run, with nothing compiled", "plant", "first schedule, s", "profit", "MB")
    for name in options.plants or ["cleaning-24h"]:
        runs = []
        for seed in options.seeds:
            with tempfile.TemporaryDirectory() as empty, patch.dict(os.environ, DYNSCHED_CACHE_DIR=empty):
                runs.append(harness.solve(plant_named(name), options.seconds or 10, seed))
        firsts = spread([run.first_schedule for run in runs], ".1f")
        row(name, firsts, spread([run.objective for run in runs], ".2f"), megabytes(runs))


def crashes(options):
    row = table("Short runs", "plant", "runs", "crashes", "with work in the schedule", "longest, s")
    for name in options.plants or ["recycle-network"]:
        plant, runs = plant_named(name), []
        for seed in range(options.runs):
            try:
                runs.append(harness.solve(plant, options.seconds or 3, seed))
            except harness.NoResultError as error:
                print(f"Seed {seed} wrote no result: {error}")
        crashed = options.runs - sum(not run.signalled for run in runs)
        working = sum(bool(run.objective and run.objective > 0) for run in runs)
        row(name, options.runs, crashed, working, figure(max((run.seconds for run in runs), default=None), ".1f"))


PARTS = {
    part.__name__.replace("_", "-"): part
    for part in (networks, layouts, stalls, by_hand, methods, baselines, verification, first_run, crashes)
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help="all of them by default")
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument("--plants", nargs="+", help="files' names without the suffix, or mixed-SEED-BATCHES")
    parser.add_argument("--seconds", type=float, help="a time limit in place of each part's own")
    parser.add_argument("--runs", type=int, default=SHORT_RUNS, help="of the part `crashes`")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no part is named {unknown.pop()}. Choose from {', '.join(PARTS)}.")
    for name in options.parts or PARTS:
        PARTS[name](options)


if __name__ == "__main__":
    main()
