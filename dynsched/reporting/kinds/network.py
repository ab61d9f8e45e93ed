"""The schedule of a network plant."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from dynsched.problems.display import number
from dynsched.problems.network import NetworkPlant
from dynsched.problems.network_tasks import NetworkBatch
from dynsched.problems.results import ResultData
from dynsched.reporting.content import Accounts, Asked, Bar, Chart, Level, ProcessRun, changeover_bar, without_noise
from dynsched.reporting.load_profiles import StackedLoad, load_profiles
from dynsched.reporting.replays import replays_for
from dynsched.reporting.resource_tables import bills, resource_facts
from dynsched.reporting.tables import Rows, brief_moment, first_few, parts_of, tabulate
from dynsched.verification.network.checker import NetworkChecker, NetworkTimeline
from dynsched.verification.network.stock import Levels, levels_of, net_production, value_of_materials

_ALWAYS = ("batch", "task", "unit", "size", "start", "end", "leaves")
NOTHING = 1e-6


def full_table(result: ResultData, plant: NetworkPlant) -> Rows:
    """Changeovers and decisions get columns where the schedule has them."""
    return tabulate(_ALWAYS, [dict(_cells(batch)) for batch in result.batches])


def _cells(batch: NetworkBatch) -> Iterator[tuple[str, Any]]:
    yield from ((column, getattr(batch, "id" if column == "batch" else column)) for column in _ALWAYS)
    yield from parts_of(batch)


def short_table(result: ResultData, plant: NetworkPlant) -> Rows:
    rows = [
        [b.id, b.task, b.unit, number(b.size), *(brief_moment(plant, time) for time in (b.start, b.end, b.leaves))]
        for b in sorted(result.batches, key=lambda batch: batch.start)
    ]
    return list(_ALWAYS), rows


def facts(result: ResultData, plant: NetworkPlant) -> Iterator[tuple[str, str]]:
    timeline = NetworkChecker(plant).follow(result.batches)
    counts = Counter(batch.task for batch in result.batches)
    yield "batches", first_few([f"{counts[task]} of {task}" for task in plant.tasks if counts[task]]) or "none"
    net = {name: net_production(timeline.work, name) for name in plant.materials}
    demands = {name: material.demand.low for name, material in plant.materials.items() if material.demand}
    for label, amounts in (
        ("makes", net),
        ("consumes", {name: -amount for name, amount in net.items()}),
        ("short by", {name: low - timeline.stocks[name][-1][1] for name, low in demands.items()}),
    ):
        if parts := [f"{number(amount)} of {name}" for name, amount in amounts.items() if amount > NOTHING]:
            yield label, first_few(parts)
    if plant.resources:
        yield from resource_facts(plant, result.resources or NetworkChecker(plant).consumption(result.batches))


def loads(result: ResultData, plant: NetworkPlant) -> list[StackedLoad]:
    if not plant.resources:
        return []
    checker = NetworkChecker(plant)
    claims = checker.follow(result.batches).claims
    return load_profiles(claims, plant.utilities(), plant.unit_names(), chart(result, plant).end, checker.tick)


def chart(result: ResultData, plant: NetworkPlant) -> Chart:
    work = list(_bars(NetworkChecker(plant).follow(result.batches)))
    return Chart(plant.unit_names(), list(plant.tasks), work, plant.horizon, plant.calendars())


def _bars(timeline: NetworkTimeline) -> Iterator[Bar]:
    for batch, _ in timeline.work:
        size = f"{batch.size:.3g}" if batch.size < 1000 else f"{batch.size:.0f}"
        own = batch.id, f"{batch.task}, size {number(batch.size)}"
        yield Bar("processing", batch.unit, batch.start, batch.end, batch.task, (f"{batch.task}\n{size}", size), *own)
        yield Bar("waiting", batch.unit, batch.end, batch.leaves, batch.task, (), *own)
    yield from (
        changeover_bar(unit, since, until, cleaning.method) for unit, _, cleaning, since, until in timeline.changeovers
    )


def process_runs(result: ResultData, plant: NetworkPlant) -> list[ProcessRun]:
    return [
        ProcessRun(mode.process_name, b.id, b.unit, str(mode), mode.process_at(b.size), b.recipe, b.start)
        for b, mode in NetworkChecker(plant).follow(result.batches).work
        if mode.process_name and b.recipe
    ]


def levels(result: ResultData, plant: NetworkPlant) -> list[Level]:
    """Of each material that can be stored, then of each resource whose limit is one level."""
    checker, flows = NetworkChecker(plant), plant.dated_flows()
    timeline = checker.follow(result.batches)
    end = plant.horizon or max(timeline.makespan, 1.0)
    throughput = dict.fromkeys(plant.materials, 0.0)
    for batch, _ in timeline.work:
        task = plant.tasks[batch.task]
        throughput |= {name: max(throughput[name], batch.size) for name in (*task.inputs, *task.outputs)}
    found = []
    for name, stock in timeline.stocks.items():
        if (room := plant.materials[name].room) > 0:
            dated = [(time, gain) for time, material, gain in flows if material == name]
            found.append(Level(name, "stock", without_noise(_steps(stock, end), throughput[name]), room, dated))
    for name, (limit, *_) in plant.utilities().items():
        if limit.changes:
            continue
        claims = [(claim, claim.uses[name]) for claim in timeline.claims if name in claim.uses]
        changes = [change for claim, load in claims for change in ((claim.since, load), (claim.until, -load))]
        found.append(Level(name, "load", _steps(levels_of(0.0, changes, checker.tick), end), limit.values[0]))
    return found


def _steps(held: Levels, end: float) -> list[tuple[float, float]]:
    spans = pairwise([*held, (max(end, held[-1][0]), 0.0)])
    return [point for (since, level), (until, _) in spans for point in ((since, level), (until, level))]


def accounts(result: ResultData, plant: NetworkPlant) -> Accounts:
    checker = NetworkChecker(plant, replays_for(plant))
    timeline = checker.follow(result.batches)
    demand = []
    penalties = 0.0
    for name, material in plant.materials.items():
        if (asked := material.demand) is not None:
            final = timeline.stocks[name][-1][1]
            demand.append(Asked(name, asked.low, asked.high, final, max(asked.low - final, 0.0)))
            penalties += (asked.penalty or 0.0) * demand[-1].short
        if shipped := sum(order.amount for order in plant.orders if order.material == name):
            short = min(max(-min(level for _, level in timeline.stocks[name]), 0.0), shipped)
            demand.append(Asked(f"{name}, on order", shipped, math.inf, shipped - short, short))
    worth = (material.price * net_production(timeline.work, name) for name, material in plant.materials.items())
    costs = {
        "materials": -sum(value for value in worth if value < 0),
        "batches": sum(mode.cost + mode.cost_per_size * batch.size for batch, mode in timeline.work),
        "changeovers": sum(each.cleaning.cost for each in timeline.changeovers),
        "recipes": checker.replay(timeline)[0] or 0.0,
        **bills(checker.consumption(result.batches)),
        "penalties": penalties,
    }
    sales = value_of_materials(plant, timeline.work, timeline.stocks) + costs["materials"] + penalties
    return Accounts.of(sales, costs, demand)
