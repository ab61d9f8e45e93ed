"""dynsched and its peers side by side, as whole processes with the same cores and time. Prints Markdown tables.

    pip install ".[benchmarks]"
    python benchmarks/scheduling.py --instances FOLDER [--seeds 3] [SUITE ...]

The folder holds public instances: flowshop/*.txt, jobshop/*.txt and flexible/*.fjs. Without it, only the plants that
ship with the package or are generated here are run.
"""

import argparse
from pathlib import Path
from statistics import median

from generated import flow_shop, three_stage, with_changeovers
from harness import pyjobshop, solve, spread, table, timed

import dynsched as ds

# Best known makespans: Taillard's flow shops without waiting and without storage, and the job shops' optima.
# The job shops come from the repository tamy0612/JSPLIB, and the others from ScheduleOpt/benchmarks.
BEST_KNOWN = {
    "ZW": {"ta001": 1486, "ta002": 1528, "ta003": 1460, "ta011": 2044, "ta031": 3160},
    "NIS": {"ta001": 1374, "ta002": 1408, "ta003": 1280, "ta011": 1698},
    "UIS": {"ft06": 55, "ft10": 930, "la01": 666, "la02": 655, "la03": 597, "la16": 945}
    | {"mk01": 40, "mk02": 26, "mk04": 60, "mk07": 139},
}


def example(name, **changes):
    return ds.example(name).to_dict() | changes


def statuses(runs):
    return "/".join(dict.fromkeys(run.result["status"] for run in runs))


def start_up(options):
    row = table("Start-up", "Command", "Seconds")
    for name, command in (
        ("import dynsched", ("-c", "import dynsched")),
        ("dynsched --help", ("-m", "dynsched", "--help")),
    ):
        row(f"`{name}`", spread([timed(*command)[0] for _ in range(5)], ".2f"))


def dynamics(options):
    row = table("Plants with dynamics", "Plant", "Profit", "Gap, %", "Seconds", "MB")
    for name, plant, limit in (
        ("one reactor", example("one-reactor"), 20),
        ("20 h UIS", three_stage(20), 20),
        ("20 h NIS", three_stage(20, storage="NIS"), 20),
        ("20 h ZW", three_stage(20, storage="ZW"), 20),
        ("20 h UIS, shared", three_stage(20, recipes="shared"), 20),
        ("20 h ZW, shared", three_stage(20, storage="ZW", recipes="shared"), 20),
        ("40 h UIS", three_stage(40), 20),
        ("40 h ZW", three_stage(40, storage="ZW"), 20),
        ("400 h UIS", three_stage(400), 30),
    ):
        runs = [solve(plant, limit, seed) for seed in options.seeds]
        gaps = [run.result["gap"] and 100 * run.result["gap"] for run in runs]
        profits, seconds = spread([run.objective for run in runs], ".3f"), spread([run.seconds for run in runs], ".1f")
        row(name, profits, spread(gaps, ".2f"), seconds, round(max(run.megabytes for run in runs)))


def scale(options):
    row = table("Ten times the batches, to a gap of 1 %", "Horizon", "Batches", "Seconds", "MB")
    figures = []
    for horizon in (40, 400):
        runs = [solve(three_stage(horizon), 60, seed, gap=0.01) for seed in options.seeds]
        figures.append((median(run.seconds for run in runs), median(run.megabytes for run in runs)))
        row(f"{horizon} h", len(runs[0].result["batches"]), f"{figures[-1][0]:.1f}", round(figures[-1][1]))
    row("ratio", "", *(f"{large / small:.1f}" for small, large in zip(*figures, strict=True)))


def published(options):
    row = table("Published cases with fixed recipes", "Case", "Objective", "Status", "Seconds")
    tank, cases = {"storage": "NIS", "tanks": {"T": {}}}, []
    for name in ("swap", "multipurpose", "multipurpose-alternatives"):
        cases += [(f"{name}, {policy}", example(name, storage=policy)) for policy in ("UIS", "NIS", "ZW")]
        cases.append((f"{name}, one tank", example(name, **tank)))
    cases.append(("multipurpose, tank after U3", example("multipurpose", tanks={"T": {"fed_by": ["U3"]}})))
    cases.append(("tardiness", example("tardiness")))
    for objective in ("profit", "impact", "makespan", "profitability", "relative-impact"):
        cases.append((f"fibre, {objective}", example("fibre", objective=objective)))
    cases.append(("fibre, profit within 40 h", example("fibre", horizon=40)))
    cases += [(f"fibre-large, {each}", example("fibre-large", objective=each)) for each in ("profit", "profitability")]
    for name, plant in cases:
        runs = [solve(plant, 60, seed) for seed in options.seeds]
        row(name, spread([r.objective for r in runs], ".7g"), statuses(runs), spread([r.seconds for r in runs], ".1f"))


def _against_pyjobshop(title, cases, options):
    columns = ("Best known", "dynsched", "Status", "Seconds", "PyJobShop", "Status", "Seconds", "Makespan ratio")
    row = table(title, "Case", *columns)
    for name, plant, best, limit in cases:
        cells, middles = [], []
        for solver in (solve, pyjobshop):
            runs = [solver(plant, limit, seed) for seed in options.seeds]
            makespans = [run.objective for run in runs]
            cells += [spread(makespans), statuses(runs), f"{median(run.seconds for run in runs):.1f}"]
            middles.append(None if None in makespans else median(makespans))
        row(f"{name}, {limit:g} s", best or "", *cells, "" if None in middles else f"{middles[0] / middles[1]:.3f}")


def _instances(options, storage):
    files = {path.stem: path for path in sorted(options.instances.glob("*/*"))} if options.instances else {}
    for name, best in BEST_KNOWN[storage].items():
        if name in files:
            yield f"{name} {storage}", ds.load(files[name], storage=storage).to_dict(), best, options.seconds


def flow_shops(options):
    generated = [
        ("30 jobs, 8 stages, NIS", flow_shop(30, 8, 1, storage="NIS"), None, options.seconds),
        ("1000 batches, 5 stages, changeovers", with_changeovers(1000, 20, 5, 1), None, 5),
    ]
    _against_pyjobshop("Flow shops", [*_instances(options, "ZW"), *_instances(options, "NIS"), *generated], options)


def job_shops(options):
    _against_pyjobshop("Job shops and flexible job shops", _instances(options, "UIS"), options)


SUITES = {each.__name__: each for each in (start_up, dynamics, scale, published, flow_shops, job_shops)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"of {', '.join(SUITES)}; all by default")
    parser.add_argument("--instances", type=Path)
    parser.add_argument("--seeds", type=lambda count: range(int(count)), default=range(3))
    parser.add_argument("--seconds", type=float, default=10, help="for each public instance")
    given = parser.parse_args()
    for suite in given.suites or SUITES:
        SUITES[suite](given)
