"""Tables of sequential plants: the thesis's, and fixed recipes beside PyJobShop. `headline.py` runs them.

Each function yields a table's headings, and then its rows.
"""

from statistics import median

from generated import flow_shop, three_stage, with_changeovers
from harness import pyjobshop, solve, spread, timed

import dynsched as ds

# Best known makespans: Taillard's flow shops without waiting and without storage, and the job shops' optima.
# The job shops come from the repository tamy0612/JSPLIB, and the others from ScheduleOpt/benchmarks.
BEST_KNOWN = {
    "ZW": {"ta001": 1486, "ta002": 1528, "ta003": 1460, "ta011": 2044, "ta031": 3160},
    "NIS": {"ta001": 1374, "ta002": 1408, "ta003": 1280, "ta011": 1698},
    "UIS": {"ft06": 55, "ft10": 930, "la01": 666, "la02": 655, "la03": 597, "la16": 945}
    | {"mk01": 40, "mk02": 26, "mk04": 60, "mk07": 139},
}
SECONDS = 10  # for each public instance


def example(name, **changes):
    return ds.example(name).to_dict() | changes


def statuses(runs):
    return " or ".join(dict.fromkeys(run.result["status"] for run in runs))


def start_up(options):
    yield "Command", "Seconds"
    for name, command in (
        ("import dynsched", ("-c", "import dynsched")),
        ("dynsched --help", ("-m", "dynsched", "--help")),
    ):
        yield f"`{name}`", spread([timed(*command)[0] for _ in range(5)], ".2f")


def thesis_plants(options):
    yield "Plant", "Profit", "Gap, %", "Seconds", "MB"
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
        yield name, profits, spread(gaps, ".2f"), seconds, round(max(run.megabytes for run in runs))


def ten_times_the_batches(options):
    yield "Horizon", "Batches", "Seconds", "MB"
    figures = []
    for horizon in (40, 400):
        runs = [solve(three_stage(horizon), 60, seed, gap=0.01) for seed in options.seeds]
        figures.append((median(run.seconds for run in runs), median(run.megabytes for run in runs)))
        yield f"{horizon} h", len(runs[0].result["batches"]), f"{figures[-1][0]:.1f}", round(figures[-1][1])
    yield "ratio", "", *(f"{large / small:.1f}" for small, large in zip(*figures, strict=True))


def published_cases(options):
    yield "Case", "Objective", "Status", "Seconds"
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
        yield name, spread([r.objective for r in runs], ".7g"), statuses(runs), spread([r.seconds for r in runs], ".1f")


def _against_pyjobshop(cases, options):
    columns = ("Best known", "dynsched", "Status", "Seconds", "PyJobShop", "Status", "Seconds", "Makespan ratio")
    yield "Case", *columns
    for name, plant, best, limit in cases:
        cells, middles = [], []
        for solver in (solve, pyjobshop):
            runs = [solver(plant, limit, seed) for seed in options.seeds]
            makespans = [run.objective for run in runs]
            cells += [spread(makespans), statuses(runs), f"{median(run.seconds for run in runs):.1f}"]
            middles.append(None if None in makespans else median(makespans))
        yield f"{name}, {limit:g} s", best or "", *cells, "" if None in middles else f"{middles[0] / middles[1]:.3f}"


def _instances(options, storage):
    files = {path.stem: path for path in sorted(options.instances.glob("*/*"))}
    for name, best in BEST_KNOWN[storage].items():
        if name in files:
            yield f"{name} {storage}", ds.load(files[name], storage=storage).to_dict(), best, SECONDS


def flow_shops(options):
    generated = [
        ("30 jobs, 8 stages, NIS", flow_shop(30, 8, 1, storage="NIS"), None, SECONDS),
        ("1000 batches, 5 stages, changeovers", with_changeovers(1000, 20, 5, 1), None, 5),
    ]
    return _against_pyjobshop([*_instances(options, "ZW"), *_instances(options, "NIS"), *generated], options)


def job_shops(options):
    return _against_pyjobshop(_instances(options, "UIS"), options)
