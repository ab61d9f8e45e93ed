"""Reruns the headline benchmarks beside their peers, and writes their tables into docs/benchmarks.md.

    pip install ".[benchmarks]"
    python benchmarks/headline.py [--instances FOLDER] [--seeds 3] [TABLE ...]

All of them take about an hour and a half, and need a machine that does nothing else. Each table replaces the text
between `<!-- NAME -->` and `<!-- /NAME -->`. The folder holds public instances: flowshop/*.txt, jobshop/*.txt
and flexible/*.fjs. Without it, the tables of those instances stay as they are.
"""

import argparse
import re
from pathlib import Path
from statistics import median

import generated
import harness
from harness import solve, spread
from networks import published_networks
from real_plants import megabytes, plant_named, published_models
from scheduling import flow_shops, job_shops, published_cases, start_up, ten_times_the_batches, thesis_plants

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


def against_direct(options):
    yield "Method", "Seconds", "Ratio"
    plant, target = generated.three_stage(20), 28.661 * (1 - 0.0015)
    ours, theirs = (
        [harness.time_to_target(plant, 60, seed, method, target) for seed in options.seeds]
        for method in ("decomposition", "direct")
    )
    yield "`decomposition`", spread(ours, ".2f"), 1
    yield "`direct`", spread(theirs, ".1f"), "" if None in ours + theirs else f"{median(theirs) / median(ours):.1f}"


def long_horizon(options):
    yield "Horizon", "Batches", "First schedule, s", "Profit for each hour", "Bound for each hour", "MB"
    for hours in (72, 720):
        runs = [solve(generated.cleaning_plant(hours), 60, seed) for seed in options.seeds]
        yield (
            f"{hours} h",
            spread([len(run.result["batches"]) for run in runs]),
            first_schedules(runs),
            spread([run.objective / hours for run in runs], ".3f"),
            spread([run.result["bound"] and run.result["bound"] / hours for run in runs], ".2f"),
            megabytes(runs),
        )


def _in_a_short_run(plants, options):
    yield "Plant", "First schedule, s", "Objective", "Bound", "Seconds"
    for name, plant in plants.items():
        runs = [solve(plant, SHORT, seed) for seed in options.seeds]
        yield name, first_schedules(runs), objectives(runs), bounds(runs), seconds(runs)


def hard_starts(options):
    names = ("network-long", "network-week", "campaigns-90", "orders-week", "seconds-slow", "shared-curves-unknown")
    return _in_a_short_run({f"`{name}`": plant_named(name) for name in names}, options)


def large_networks(options):
    return _in_a_short_run(generated.large_networks(), options)


def large_plans(options):
    return _in_a_short_run(generated.large_plans(), options)


def against_pyjobshop(options):
    yield "Plant", "dynsched", "Seconds", "PyJobShop", "Seconds", "Ratio"
    shops = ((20, 15), (50, 20), (100, 20))
    plants = {f"{jobs} jobs on {units} units": generated.job_shop(jobs, units, 1) for jobs, units in shops}
    plants |= {f"{orders} orders": generated.with_due_dates(orders, 1) for orders in (60, 600)}
    for name, plant in plants.items():
        ours, theirs = ([solver(plant, SHORT, seed) for seed in options.seeds] for solver in (solve, harness.pyjobshop))
        values = [[run.objective for run in runs] for runs in (ours, theirs)]
        ratio = "" if None in values[0] + values[1] else f"{median(values[0]) / median(values[1]):.3f}"
        yield name, objectives(ours), seconds(ours), objectives(theirs), seconds(theirs), ratio


ON_PUBLIC_INSTANCES = (flow_shops, job_shops)
TABLES = (
    *(against_direct, long_horizon, hard_starts, large_networks, large_plans, against_pyjobshop),
    *(published_models, thesis_plants, ten_times_the_batches, published_cases, published_networks, start_up),
    *ON_PUBLIC_INSTANCES,
)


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
    parser.add_argument("--instances", type=Path, metavar="FOLDER", help="of the public flow shops and job shops")
    given = parser.parse_args()
    if unknown := set(given.tables) - set(tables):
        parser.error(f"no table is named {unknown.pop()}. Choose from {', '.join(tables)}.")
    for name in given.tables or tables:
        if tables[name] in ON_PUBLIC_INSTANCES and given.instances is None:
            print(f"\n{name} is left as it is, for want of --instances.")
            continue
        table = as_markdown(name, tables[name](given))
        MANUAL.write_text(with_table(MANUAL.read_text(encoding="utf-8"), name, table), encoding="utf-8")
