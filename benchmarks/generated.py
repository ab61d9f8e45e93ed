"""The plants that the benchmarks generate, as the tables of problem files."""

import json
from pathlib import Path
from random import Random

import dynsched as ds


def three_stage(horizon, **changes):
    """The three-stage example, with demands and batch limits in step with the horizon."""
    keys = ds.example("three-stage").to_dict()
    for product in keys["products"].values():
        product["demand"]["min"] *= horizon / 20
        product["batches"] = {"max": horizon // 4}
    return keys | {"horizon": horizon, **changes}


def flow_shop(jobs, stages, seed, **changes):
    """Times from 1 to 99, as in Taillard's instances."""
    rng = Random(seed)
    route = [[{"unit": f"U{n + 1}", "time": rng.randint(1, 99)} for n in range(stages)] for _ in range(jobs)]
    return {
        "objective": "makespan",
        "products": {f"J{n + 1}": {"stages": each} for n, each in enumerate(route)},
        **changes,
    }


def with_changeovers(batches, products, stages, seed):
    """A flow plant with equally many batches of each product, and other changeover times on each unit."""
    keys, rng = flow_shop(products, stages, seed), Random(seed)
    names = list(keys["products"])
    for product in keys["products"].values():
        product["batches"] = batches // products
    keys["changeovers"] = [
        {"unit": f"U{n + 1}", "time": {a: {b: rng.randint(1, 40) for b in names if b != a} for a in names}}
        for n in range(stages)
    ]
    return keys


def job_shop(jobs, units, seed):
    """Times from 1 to 99, and a random route for each job, as in Taillard's instances."""
    rng = Random(seed)
    routes = [
        [{"unit": f"U{n}", "time": rng.randint(1, 99)} for n in rng.sample(range(units), units)] for _ in range(jobs)
    ]
    return {"objective": "makespan", "products": {f"J{n + 1}": {"stages": each} for n, each in enumerate(routes)}}


def with_due_dates(orders, seed, products=25, stages=4):
    """Two unlike units on each stage, with changeovers. The due dates leave a little less time than the work needs."""
    rng = Random(seed)
    names = [f"P{n}" for n in range(products)]
    units = [[f"S{stage}-{n}" for n in range(2)] for stage in range(stages)]
    return {
        "objective": "tardiness",
        "products": {
            name: {"stages": [{"unit": {unit: rng.randint(2, 12) for unit in each}} for each in units]}
            for name in names
        },
        "orders": [{"product": rng.choice(names), "due": 20 + rng.randint(0, 3 * orders)} for _ in range(orders)],
        "changeovers": [
            {"unit": unit, "time": {a: {b: rng.randint(1, 4) for b in names if b != a} for a in names}}
            for each in units
            for unit in each
        ],
    }


def cleaning_plant(horizon):
    """`cleaning-72h`, with demands and batch limits in step with the horizon."""
    keys = json.loads(Path(__file__).with_name("plants").joinpath("cleaning-72h.json").read_text(encoding="utf-8"))
    for product in keys["products"].values():
        product["batches"]["max"] *= horizon // 72
        product["demand"] |= {end: product["demand"][end] * horizon / 72 for end in ("min", "max")}
    return keys | {"horizon": horizon}


def chains_of_tasks(products, units, horizon, seed, depth=2, capacity=100, times=range(1, 7), **changes):
    """A network in which each product passes `depth` stages, each on three of that stage's `units`."""
    rng = Random(seed)
    materials, tasks = {"feed": {"unlimited": True}}, {}
    for product in range(products):
        names = ["feed", *(f"m{product}-{stage}" for stage in range(1, depth)), f"p{product}"]
        materials |= {name: {"capacity": capacity} for name in names[1:-1]}
        materials[names[-1]] = {"price": round(rng.uniform(1, 2), 2)}
        for stage in range(depth):
            own = (f"U{stage}-{(product + n) % units}" for n in range(min(3, units)))
            works = {unit: {"size": {"max": 50 - 10 * (stage % 2)}, "time": rng.choice(times)} for unit in own}
            tasks[f"t{product}-{stage}"] = {
                "inputs": {names[stage]: 1},
                "outputs": {names[stage + 1]: 1},
                "unit": works,
            }
    return {"kind": "network", "horizon": horizon, "materials": materials, "tasks": tasks, **changes}


def large_networks():
    """By name. Each has one more of the rules that a large network may have."""

    def week(**keys):
        return chains_of_tasks(20, 6, 168, 1, **keys)

    def each_product(keys, **material):
        keys["materials"] |= {name: each | material for name, each in keys["materials"].items() if name[0] == "p"}
        return keys

    def each_mode(keys, **work):
        for task in keys["tasks"].values():
            task["unit"] = {unit: each | work for unit, each in task["unit"].items()}
        return keys

    cleaned = each_product(week(), demand={"max": 1500})
    cleaned["changeovers"] = [{"time": {a: {b: 2 for b in cleaned["tasks"] if b != a} for a in cleaned["tasks"]}}]
    orders = [{"material": f"p{n % 20}", "amount": 200, "deadline": 30 + 3 * n} for n in range(40)]
    shortest = {key: each for key, each in each_product(week(), demand=500).items() if key != "horizon"}
    return {
        "No storage": week(capacity=0),
        "Four stages, four weeks": chains_of_tasks(10, 4, 672, 2, depth=4),
        "Changeovers and limited sales": cleaned,
        "Shifts and a crew": each_mode(
            week(start="2027-03-01 06:00", shifts="Mon-Sat 06:00-22:00", resources={"crew": 8}), uses={"crew": 1}
        ),
        "40 orders, and least sizes": each_mode(week(orders=orders), size={"min": 30, "max": 50}),
        "Makespan": shortest | {"objective": "makespan"},
        "Times off every grid": each_mode(week(times=[1.13, 2.37, 3.71, 4.9]), time_per_size=0.01),
        "Kondili's network over 720 h": ds.example("kondili").to_dict() | {"horizon": 720},
    }


def weekly_plan(products, lines, weeks, seed, load=0.9, changeover=6, penalty=0.2, **changes):
    """Each product runs on two lines. The demands take `load` of the lines' time, before any changeover."""
    rng = Random(seed)
    names = [f"P{n}" for n in range(products)]
    mean = load * 168 * 100 * lines / products
    keys = {"kind": "planning", "periods": weeks, "period_length": 168, "min_run": 4, "products": {}}
    for number, name in enumerate(names):
        least = [round(mean * rng.uniform(0.5, 1.5) * min(week / 4, 1)) for week in range(1, weeks + 1)]
        keys["products"][name] = {
            "price": round(rng.uniform(1, 2), 2),
            "cost": 0.4,
            "holding": 0.01,
            "demand": {"min": least, "max": [2 * each for each in least], "penalty": penalty},
            "rate": {f"L{(number + n) % lines}": rng.randint(90, 110) for n in range(2)},
        }
    times = {a: {b: rng.randint(1, 2 * changeover - 1) for b in names if b != a} for a in names}
    return keys | {"changeovers": [{"time": times}], **changes}


def large_plans():
    """By name."""
    grouped = weekly_plan(
        24, 6, 26, 1, groups=[[f"L{n + k}" for k in range(size)] for size in (1, 2) for n in range(5)]
    )
    grouped["groups"].append(["L5"])
    return {
        "40 products, 52 weeks": weekly_plan(40, 6, 52, 1),
        "Changeovers of a day": weekly_plan(60, 4, 26, 1, changeover=24),
        "Hard demands": weekly_plan(40, 4, 26, 1, load=0.7, changeover=12, penalty=None),
        "200 products, 52 weeks": weekly_plan(200, 12, 52, 1),
        "Work groups": grouped,
    }
