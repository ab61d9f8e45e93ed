"""Reruns the headline benchmarks beside their peers, and writes their tables into docs/benchmarks.md.

    pip install ".[benchmarks]"
    python benchmarks/headline.py [--seeds 3] [TABLE ...]

All of them take about 25 minutes, and need a machine that does nothing else. Each table replaces the text between
`<!-- NAME -->` and `<!-- /NAME -->`.
"""

import argparse
import re
from pathlib import Path
from statistics import median

import generated
import harness
from harness import solve, spread
from real_plants import megabytes, plant_named

MANUAL = Path(__file__).parents[1] / "docs" / "benchmarks.md"
SHORT = 10  # seconds


def objectives(runs):
    return spread([run.objective for run in runs], ",.0f")


def bounds(runs):
    return spread([run.result["bound"] for run in runs], ",.0f")


def seconds(runs):
    return spread([run.seconds for run in runs], ".1f")


def first_schedules(runs):
    return spread([run.first_schedule or run.seconds for run in runs], ".1f")


def against_direct(seeds):
    yield "Method", "Seconds", "Ratio"
    plant, target = generated.three_stage(20), 28.661 * (1 - 0.0015)
    ours, theirs = (
        [harness.time_to_target(plant, 60, seed, method, target) for seed in seeds]
        for method in ("decomposition", "direct")
    )
    yield "`decomposition`", spread(ours, ".2f"), 1
    yield "`direct`", spread(theirs, ".1f"), "" if None in ours + theirs else f"{median(theirs) / median(ours):.1f}"


def long_horizon(seeds):
    yield "Horizon", "Batches", "First schedule, s", "Profit for each hour", "Bound for each hour", "MB"
    for hours in (72, 720):
        runs = [solve(generated.cleaning_plant(hours), 60, seed) for seed in seeds]
        yield (
            f"{hours} h",
            spread([len(run.result["batches"]) for run in runs]),
            first_schedules(runs),
            spread([run.objective / hours for run in runs], ".3f"),
            spread([run.result["bound"] and run.result["bound"] / hours for run in runs], ".2f"),
            megabytes(runs),
        )


def _in_a_short_run(plants, seeds):
    yield "Plant", "First schedule, s", "Objective", "Bound", "Seconds"
    for name, plant in plants.items():
        runs = [solve(plant, SHORT, seed) for seed in seeds]
        yield name, first_schedules(runs), objectives(runs), bounds(runs), seconds(runs)


def hard_starts(seeds):
    names = ("network-long", "network-week", "campaigns-90", "orders-week", "seconds-slow", "shared-curves-unknown")
    return _in_a_short_run({f"`{name}`": plant_named(name) for name in names}, seeds)


def large_networks(seeds):
    return _in_a_short_run(generated.large_networks(), seeds)


def large_plans(seeds):
    return _in_a_short_run(generated.large_plans(), seeds)


def against_pyjobshop(seeds):
    yield "Plant", "dynsched", "Seconds", "PyJobShop", "Seconds", "Ratio"
    shops = ((20, 15), (50, 20), (100, 20))
    plants = {f"{jobs} jobs on {units} units": generated.job_shop(jobs, units, 1) for jobs, units in shops}
    plants |= {f"{orders} orders": generated.with_due_dates(orders, 1) for orders in (60, 600)}
    for name, plant in plants.items():
        ours, theirs = ([solver(plant, SHORT, seed) for seed in seeds] for solver in (solve, harness.pyjobshop))
        values = [[run.objective for run in runs] for runs in (ours, theirs)]
        ratio = "" if None in values[0] + values[1] else f"{median(values[0]) / median(values[1]):.3f}"
        yield name, objectives(ours), seconds(ours), objectives(theirs), seconds(theirs), ratio


TABLES = (against_direct, long_horizon, hard_starts, large_networks, large_plans, against_pyjobshop)


def as_markdown(name, rows):
    """It is printed too, row by row."""
    columns = next(rows)
    show, lines = harness.table(name, *columns), [columns, ["---"] * len(columns)]
    for row in rows:
        show(*row)
        lines.append(row)
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def with_table(text, name, table):
    place = re.search(f"<!-- {name} -->\n(.*)<!-- /{name} -->", text, re.DOTALL)
    if place is None:
        raise SystemExit(f"{MANUAL} has no place for this table. Add the lines <!-- {name} --> and <!-- /{name} -->.")
    return f"{text[: place.start(1)]}\n{table}\n{text[place.end(1) :]}"


if __name__ == "__main__":
    tables = {each.__name__: each for each in TABLES}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"of {', '.join(tables)}; all by default")
    parser.add_argument("--seeds", type=lambda count: range(int(count)), default=range(3), help="runs of each case")
    given = parser.parse_args()
    for name in given.tables or tables:
        table = as_markdown(name, tables[name](given.seeds))
        MANUAL.write_text(with_table(MANUAL.read_text(encoding="utf-8"), name, table), encoding="utf-8")
