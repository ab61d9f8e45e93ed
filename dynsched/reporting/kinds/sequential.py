"""The schedule of a sequential plant."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from dynsched.problems.display import counted, number
from dynsched.problems.magnitudes import magnitudes_of
from dynsched.problems.orders import Order
from dynsched.problems.results import ResultData
from dynsched.problems.schedules import Batch, Task
from dynsched.problems.sequential import SequentialPlant
from dynsched.reporting.changes import change_facts
from dynsched.reporting.content import Accounts, Asked, Bar, Chart, DueMark, ProcessRun, Promised, changeover_bar
from dynsched.reporting.load_profiles import StackedLoad, load_profiles
from dynsched.reporting.replays import replays_for
from dynsched.reporting.resource_tables import bills, resource_facts
from dynsched.reporting.tables import MOST_PRODUCTS_SHOWN, Rows, brief_time, first_few, parts_of, tabulate
from dynsched.verification.sequential.checker import ScheduleChecker, Verdict
from dynsched.verification.sequential.orders import ordered
from dynsched.verification.sequential.visits import RoutedBatch, Visit, check_route, visits_of
from dynsched.verification.tolerances import tick_of

_ALWAYS = ("batch", "product", "order", "amount", "stage", "unit", "start", "end", "leaves")
_OF_ORDERS = ("order", "product", "batches", "release", "due", "deadline", "complete", "late")
MOST_STAGES_SHOWN = 4


def full_table(result: ResultData, plant: SequentialPlant) -> Rows:
    """Set-ups, changeovers, tanks, pauses and decisions get columns where the schedule has them."""
    visits = (visit for visits in _routed_batches(result, plant) for visit in visits if visit.step.setup)
    set_ups = {(visit.batch.id, visit.stage + 1): {"setup_start": visit.taken} for visit in visits}
    rows = [
        dict(_cells(plant, batch, stage, task)) | set_ups.get((batch.id, stage), {})
        for batch in result.batches
        for stage, task in enumerate(batch.tasks, 1)
    ]
    return tabulate(_ALWAYS, rows)


def table_orders(result: ResultData, plant: SequentialPlant) -> Rows:
    promises = _promises(_last_visits(_routed_batches(result, plant), plant), plant)
    amounts: dict[int | None, list[float]] = defaultdict(list)
    for batch in result.batches:
        amounts[batch.order].append(batch.amount)
    rows = []
    for index, (order, promised) in enumerate(zip(plant.orders, promises, strict=True)):
        count = order.batches if order.amount is None else len(amounts[index])
        times = (time if math.isfinite(time) else None for time in (promised.complete, promised.late))
        values = plant.order_name(index), order.product, count, order.release, order.due, order.deadline, *times
        row = dict(zip(_OF_ORDERS, values, strict=True))
        if order.amount is not None:
            row |= {"amount": order.amount, "made": sum(amounts[index])}
        if order.late_cost:
            row["cost_of_lateness"] = _cost_of_lateness(order, promised)
        rows.append(row)
    return tabulate(_OF_ORDERS, rows)


def _cost_of_lateness(order: Order, promised: Promised) -> float:
    if order.due is None or math.isinf(promised.complete):
        return 0.0
    return order.late_cost * max(promised.complete - order.due, 0.0)


def _last_visits(routed: list[RoutedBatch], plant: SequentialPlant) -> dict[int, Visit]:
    """The one that completes each order."""
    visits = ((order, visit) for order, visits in ordered(routed, plant) for visit in visits)
    return dict(sorted(visits, key=lambda each: each[1].task.leaves))


def _promises(last: dict[int, Visit], plant: SequentialPlant) -> list[Promised]:
    complete = {number: visit.task.leaves for number, visit in last.items()}
    return [
        Promised(plant.order_label(n).removeprefix("order "), order.due, order.deadline, complete.get(n, math.inf))
        for n, order in enumerate(plant.orders)
    ]


def _cells(plant: SequentialPlant, batch: Batch, stage: int, task: Task) -> Iterator[tuple[str, Any]]:
    order = plant.order_name(batch.order) or None
    values = batch.id, batch.product, order, batch.amount, stage, task.unit, task.start, task.end, task.leaves
    yield from zip(_ALWAYS, values, strict=True)
    yield from parts_of(task)
    if task.pauses:
        yield "paused", sum(until - since for since, until in task.pauses)


def short_table(result: ResultData, plant: SequentialPlant) -> Rows:
    """A row for each batch, sorted by start."""
    batches = sorted((batch for batch in result.batches if batch.tasks), key=lambda batch: batch.tasks[0].start)
    if (clock := plant.clock) is not None:
        return ["batch", "order", "amount", "start", "complete", "units"], [
            [
                batch.id,
                plant.order_name(batch.order),
                number(batch.amount),
                clock.show(batch.tasks[0].start),
                clock.show(max(task.leaves for task in batch.tasks)),
                " > ".join(task.unit for task in batch.tasks),
            ]
            for batch in batches
        ]
    stages = max((len(batch.tasks) for batch in batches), default=0)
    if stages > MOST_STAGES_SHOWN:
        rows = [_row(batch, [batch.tasks[0], batch.tasks[-1]], 2) for batch in batches]
        return ["batch", "amount", "first stage", "last stage"], rows
    columns = ["batch", "amount", *(f"stage {stage}" for stage in range(1, stages + 1))]
    return columns, [_row(batch, batch.tasks, stages) for batch in batches]


def _row(batch: Batch, tasks: list[Task], width: int) -> list[str]:
    cells = [
        f"{t.unit} {brief_time(t.start)}-{brief_time(t.end)}" + (f" > {t.tank.name}" if t.tank else "") for t in tasks
    ]
    return [batch.id, number(batch.amount), *cells, *[""] * (width - len(cells))]


def facts(result: ResultData, plant: SequentialPlant) -> Iterator[tuple[str, str]]:
    counts = Counter(batch.product for batch in result.batches)
    made = dict.fromkeys(plant.products, 0.0)
    for batch in result.batches:
        made[batch.product] = made.get(batch.product, 0.0) + batch.amount
    parts = [f"{counts[name]} of {name} ({number(amount)})" for name, amount in made.items() if counts[name]]
    if all(count == 1 for count in counts.values()) or len(parts) > MOST_PRODUCTS_SHOWN:
        yield "batches", f"{len(result.batches)}, of {counted(len(parts), 'product')}"
    else:
        yield "batches", ", ".join(parts)
    demands = {name: product.demand.low for name, product in plant.products.items() if product.demand is not None}
    if short := [f"{number(low - made[name])} of {name}" for name, low in demands.items() if low - made[name] > 1e-6]:
        yield "short by", first_few(short)
    if cleanings := sum(task.periodic_cleaning is not None for batch in result.batches for task in batch.tasks):
        yield "cleanings", f"{cleanings} periodic"
    if any(order.late_cost for order in plant.orders):
        promises = _promises(_last_visits(_routed_batches(result, plant), plant), plant)
        costs = [_cost_of_lateness(*each) for each in zip(plant.orders, promises, strict=True)]
        yield "late costs", f"{number(sum(costs))}, for {counted(sum(cost > 0 for cost in costs), 'order')}"
    yield from change_facts(result)
    if plant.resources:
        yield from resource_facts(plant, result.resources or _checked(result, plant).consumption)


def _checked(result: ResultData, plant: SequentialPlant) -> Verdict:
    return ScheduleChecker(plant, replays_for(plant)).check(result.batches)


def loads(result: ResultData, plant: SequentialPlant) -> list[StackedLoad]:
    if not plant.resources:
        return []
    claims, tick = _checked(result, plant).claims, tick_of(magnitudes_of(plant))
    return load_profiles(claims, plant.utilities(), plant.unit_names(), chart(result, plant).end, tick)


def _routed_batches(result: ResultData, plant: SequentialPlant) -> list[RoutedBatch]:
    routes = {product: plant.route(product) for product in plant.products}
    return [visits_of(batch, routes[batch.product]) for batch in result.batches if not any(check_route(batch, routes))]


def chart(result: ResultData, plant: SequentialPlant) -> Chart:
    routed = _routed_batches(result, plant)
    work = [bar for visits in routed for visit in visits for bar in _bars_of(visit, plant)]
    dues = [
        DueMark(plant.order_name(number), visit.task.unit, min(dates), visit.task.leaves)
        for number, visit in _last_visits(routed, plant).items()
        if (dates := [date for date in (plant.orders[number].due, plant.orders[number].deadline) if date is not None])
    ]
    rows = [*plant.unit_names(), *plant.tanks]
    return Chart(rows, list(plant.products), work, plant.horizon, plant.calendars(), tanks=plant.tanks, dues=dues)


def _bars_of(visit: Visit, plant: SequentialPlant) -> Iterator[Bar]:
    task = visit.task
    batch = visit.batch
    order = plant.order_name(batch.order)
    detail = f"stage {visit.stage + 1} of {batch.product}, amount {number(batch.amount)}"
    if visit.step.min_wait:
        detail += f", hold {number(visit.step.min_wait)} {plant.time_unit} or more"
    if onward := [each.unit for each in batch.tasks[visit.stage + 1 : visit.stage + 2]]:
        detail += f", then to {task.tank.name if task.tank else onward[0]}"
    edges = [task.start, *(edge for pause in task.pauses or () for edge in pause), task.end]
    spans = [
        ("set-up", visit.taken, visit.enters),
        ("transfer, load", visit.enters, task.start),
        *(("paused" if n % 2 else "processing", *span) for n, span in enumerate(pairwise(edges))),
        ("waiting", task.end, visit.departs),
        ("transfer, load", visit.departs, task.leaves),
    ]
    names = batch.id, batch.product
    for activity, since, until in (span for span in spans if span[1] < span[2]):
        labels = names if activity == "processing" else ()
        yield Bar(activity, task.unit, since, until, batch.product, labels, batch.id, detail, order=order)
    if task.tank is not None:
        stay = task.tank.name, task.tank.enters, task.tank.leaves
        detail = f"after stage {visit.stage + 1} of {batch.product}, amount {number(batch.amount)}"
        yield Bar("in a tank", *stay, batch.product, names, batch.id, detail, order=order)
    if task.periodic_cleaning is not None:
        yield Bar("periodic cleaning", task.unit, task.periodic_cleaning.start, task.periodic_cleaning.end)
    for cleaning in filter(None, (task.changeover, task.final_changeover)):
        yield changeover_bar(task.unit, cleaning.start, cleaning.end, cleaning.method)


def process_runs(result: ResultData, plant: SequentialPlant) -> list[ProcessRun]:
    routes = {product: plant.route(product) for product in plant.products}
    return [
        ProcessRun(step.process_name, batch.id, task.unit, batch.product, step.process, task.recipe, task.start)
        for batch in result.batches
        for stage, task in zip(routes.get(batch.product, []), batch.tasks, strict=False)
        if (step := stage.get(task.unit)) and step.process_name and step.process and task.recipe
    ]


def accounts(result: ResultData, plant: SequentialPlant) -> Accounts:
    verdict = _checked(result, plant)
    totals = verdict.totals
    routed = _routed_batches(result, plant)
    costs = {
        "batches": sum(plant.products[visits[0].batch.product].cost for visits in routed),
        "stages": sum(visit.step.cost for visits in routed for visit in visits),
        "changeovers": totals.changeover_costs,
        "periodic cleanings": totals.cleaning_costs,
        "late orders": totals.late_costs,
    }
    if any(visit.step.process or visit.step.curve for visits in routed for visit in visits):
        costs["recipes"] = totals.costs - totals.bill - sum(costs.values())
    costs |= bills(verdict.consumption)
    demand = [
        Asked(name, asked.low if asked else 0.0, asked.high if asked else math.inf, made, totals.short[name])
        for name, made in totals.made.items()
        if (asked := plant.products[name].demand) or not plant.orders
    ]
    orders = _promises(_last_visits(routed, plant), plant)
    return Accounts.of(totals.sales, costs | {"penalties": totals.penalty}, demand, orders)
