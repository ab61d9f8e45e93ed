"""Why a plant has no schedule: a small set of its requirements that cannot hold together."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from dynsched.collocation.outcome import Outcome
from dynsched.problems.calendars import Unit
from dynsched.problems.display import from_to
from dynsched.problems.errors import InputError
from dynsched.problems.resources import Resource, Utility
from dynsched.problems.sequential import SequentialPlant
from dynsched.problems.stages import Stage, Work
from dynsched.recipes.recipe_models import OpenDuration, OutcomeCurve
from dynsched.scheduling.common.conflicts import minimal_conflict
from dynsched.scheduling.common.incumbent import Incumbent
from dynsched.scheduling.common.request import Request
from dynsched.scheduling.common.working_units import working_scale
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.replanning import build_instance
from dynsched.scheduling.sequential.models.capacity.windows import TimeWindows
from dynsched.scheduling.sequential.models.precedence.model import PrecedenceModel
from dynsched.solvers.milp.cpsat import solve_cp
from dynsched.solvers.milp.model import Effort
from dynsched.solvers.run import Run, StoppedError

MOST_SHOWN = 15
PLENTY = 1e9  # times a resource's limit
WORK_FOR_ONE_TEST = 2.0


class Requirement(NamedTuple):
    kind: str
    subject: Any
    text: str


def report_infeasible(request: Request, incumbent: Incumbent, run: Run) -> None:
    """Mark the plant as infeasible, and narrow the explanation down for as long as time allows."""
    request = request.as_written
    requirements = list(_requirements(request))

    def conflicts(kept: list[Requirement]) -> bool:
        return is_infeasible(request, run, set(requirements).difference(kept), WORK_FOR_ONE_TEST)

    def explain(conflict: list[Requirement]) -> None:
        incumbent.explanation = _sentence(conflict)

    explain(requirements)
    incumbent.infeasible = True
    try:
        suspected = requirements
        if orders := _orders_too_late_alone(request):
            few = [each for each in requirements if each.kind != "order" or each.subject in orders]
            if conflicts(few):
                explain(suspected := few)
        minimal_conflict(suspected, conflicts, explain, block_size=max(len(suspected) // 2, 1))
    except StoppedError:
        incumbent.explanation = f"{incumbent.explanation} Time ran out, so fewer of these may be enough."


def _orders_too_late_alone(request: Request) -> set[int]:
    """One that would miss its deadline even with the plant to itself, with those that it waits for. Or none."""
    instance, _ = build_instance(request)
    windows = TimeWindows(instance)
    late = (group for group in instance.groups if windows.of(group)[1] > min(group.deadline, instance.horizon) + 1e-7)
    pending = [group.order_number for group in late if group.order_number is not None][:1]
    orders: set[int] = set()
    while pending:
        orders.add(number := pending.pop())
        pending += (each for each in instance.awaited.get(number, ()) if each not in orders)
    return orders


def explain_dynamic_plant(request: Request, instance: Instance, incumbent: Incumbent, run: Run) -> None:
    """A plant with processes is infeasible only if it is so whatever they yield. Ipopt's failure proves nothing."""
    if is_infeasible(request, run, set()):
        report_infeasible(request, incumbent, run)
        return
    request = request.as_written
    plant, unit = request.plant, request.plant.time_unit
    asked = [each.text for each in _requirements(request) if each.kind in ("demand", "batches", "order", "horizon")]
    hulls = {step: recipe_model for step, recipe_model in instance.recipe_models.items() if step.process is not None}
    found = [
        f'"{s.process_name}" on {s.unit} takes {recipe_model.shortest:.4g} {unit} or more'
        for s, recipe_model in hulls.items()
    ]
    sentences = [f"No recipes were found that meet all of these: {'; '.join(asked[::-1][:MOST_SHOWN])}."]
    if found:
        sentences.append(f"As far as Ipopt can tell, {', '.join(list(dict.fromkeys(found))[:MOST_SHOWN])}.")
    sentences.append("It searches locally, so this proves nothing. Relax one of them, or try more starts.")
    demands = (product.demand for product in plant.products.values() if product.demand)
    has_hard_demand = any(demand.low and not demand.penalty for demand in demands)
    if has_hard_demand and plant.objective == "profit":
        sentences.append("A penalty lets a demand fall short.")
    incumbent.explanation = " ".join(sentences)


def _batches(count: float) -> str:
    return "1 batch" if count == 1 else f"{count:g} batches"


def _sentence(conflict: list[Requirement]) -> str:
    if not conflict:
        return "No batch can be made, so the ratio has no value. Allow some batches."
    texts = [each.text for each in reversed(conflict)]
    more = f"; and {len(texts) - MOST_SHOWN} more" if len(texts) > MOST_SHOWN else ""
    return f"These cannot hold together: {'; '.join(texts[:MOST_SHOWN])}{more}. Relax or remove one of them."


def _requirements(request: Request) -> Iterator[Requirement]:
    """Those that come first are the first to be left out of an explanation."""
    plant = request.plant
    if not plant.cross_transfer:
        yield Requirement("cross_transfer", None, "units may not exchange batches at one instant (cross_transfer)")
    if any(any(entry.values()) for entry in plant.changeovers):
        yield Requirement("changeovers", None, "the changeovers")
    for pair in dict.fromkeys(pair for entry in plant.changeovers for pair in entry.forbidden):
        yield Requirement("forbidden", pair, f"{pair[1]} may not directly follow {pair[0]}")
    for name, utility in plant.utilities().items():
        if utility.is_limited:
            limit = from_to(utility.limit.lowest(), utility.limit.highest())
            yield Requirement("resource", name, f"the limit of {limit} on {name}")
    for name in plant.products:
        steps = [step for stage in plant.route(name)[:-1] for step in stage.values()]
        limits = {step.storage if step.max_wait is None else "max_wait" for step in steps} - {"UIS"}
        if limits:
            yield Requirement("storage", name, f"the storage rules of {name} ({', '.join(sorted(limits))})")
        for number, stage in enumerate(plant.route(name), 1):
            if wait := max(step.min_wait for step in stage.values()):
                text = f"{name} waits at least {wait:g} {plant.time_unit} after stage {number} (min_wait)"
                yield Requirement("min_wait", (name, number), text)
            if earlier := next(iter(stage.values())).same_unit_as:
                text = f"stage {number} of {name} uses the unit of stage {earlier} (same_unit_as)"
                yield Requirement("same_unit_as", (name, number), text)
    for number, order in enumerate(plant.orders):
        if order.after:
            yield Requirement("after", number, f"{plant.order_label(number)} comes after {', '.join(order.after)}")
    for name, keys in plant.units.items():
        if keys.clean is not None:
            text = f"{name} is cleaned for {keys.clean.time:g} {plant.time_unit} after {_batches(keys.clean.every)}"
            yield Requirement("clean", name, f"{text} at most")
        if keys.ready:
            yield Requirement("ready", name, f"{name} is not ready before {plant.when(keys.ready)}")
        for period in keys.closed:
            yield Requirement("closed", (name, period), f"{name} is closed {plant.between(*period)}")
    for name in plant.unit_names():
        if shifts := plant.shifts_of(name):
            yield Requirement("shifts", name, f"{name} works only {'; '.join(shifts)}")
    if request.kept is not None:
        yield Requirement("kept", None, f"the work that has started by {plant.when(request.now)} stays as it is")
    for name in plant.unit_names():
        yield Requirement("unit", name, f"{name} takes one batch at a time")
    if plant.horizon is not None:
        yield Requirement("horizon", None, f"the horizon is {plant.when(plant.horizon)}")
    yield from _asked_for(plant)


def _asked_for(plant: SequentialPlant) -> Iterator[Requirement]:
    for name, (fewest, most) in plant.batch_ranges().items():
        product = plant.products[name]
        if product.demand and product.demand.low and plant.demand_is_hard(name):
            within = ""
            if product.amount == 0 and most == 0:
                within = ", of which a batch yields none"
            elif math.isfinite(most):
                within = f", in at most {_batches(most)}"
            yield Requirement("demand", name, f"the demand of {product.demand.low:g} for {name}{within}")
        if fewest > _ordered_batches(plant, name):
            yield Requirement("batches", name, f"{name} has at least {_batches(fewest)}{_route(plant, name)}")
    for number, order in reversed(list(enumerate(plant.orders))):
        dates = []
        if order.release:
            dates.append(f"released at {plant.when(order.release)}")
        if order.deadline is not None:
            dates.append(f"with a deadline of {plant.when(order.deadline)}")
        count, most = plant.order_range(order)
        batches = f"{_batches(count) if count == most else 'batches'}{_route(plant, order.product)}"
        if order.amount is not None:
            batches = f"an amount of {order.amount:g} in {batches}"
        if count < most and math.isfinite(limit := plant.batch_ranges()[order.product][1]):
            batches = f"an amount of {order.amount:g}, where {order.product} has at most {_batches(limit)} in all"
        yield Requirement("order", number, ", ".join([plant.order_label(number), batches, *dates]))


def _ordered_batches(plant: SequentialPlant, product: str) -> int:
    return sum(plant.order_range(order)[0] for order in plant.orders if order.product == product)


def _route(plant: SequentialPlant, product: str) -> str:
    stages = plant.route(product)
    times = [" or ".join(f"{step.shortest:g} {plant.time_unit} on {unit}" for unit, step in s.items()) for s in stages]
    return f" of {' then '.join(times)}" if len(times) <= 3 else ""


def is_infeasible(request: Request, run: Run, without: set[Requirement], work: float = math.inf) -> bool:
    """Whether it is proven that no schedule exists, even without these requirements and whatever a process yields."""
    dropped: dict[str, set[Any]] = {}
    for requirement in without:
        dropped.setdefault(requirement.kind, set()).add(requirement.subject)
    relaxed = replace(request, problem=_relaxed(request.plant, dropped), failed_processes=())
    if "kept" in dropped:
        relaxed = Request(relaxed.problem)
    relaxed = relaxed.in_working_units(working_scale(request.problem))
    try:
        instance, _ = build_instance(relaxed, frozenset(dropped.get("unit", ())))
    except InputError:  # nothing bounds the relaxed plant
        return False
    # The batches of an order that is left out may still lead round a changeover, or meet a demand.
    may_help = any(map(instance.changeovers.listed, instance.units))
    for group in (group for group in instance.groups if group.batch_id is None):
        if group.order_number in dropped.get("order", ()):
            group.fewest = 0
            group.order = None
            if not (may_help or instance.plant.products[group.product].demand or instance.needs_amount(group.product)):
                group.most = 0
        elif group.order is None and group.product in dropped.get("batches", ()):
            group.fewest = 0
    for number in dropped.get("order", ()):
        instance.order_amounts.pop(number, None)
    for name, (fewest, most) in instance.batch_ranges.items():
        is_asked = name not in dropped.get("batches", ()) and fewest > _ordered_batches(request.plant, name)
        instance.batch_ranges[name] = (fewest if is_asked else 0, most)
    _let_processes_yield_anything(instance)
    return solve_cp(PrecedenceModel(instance, "cp", run).model, run, Effort(work=work)).infeasible


def _let_processes_yield_anything(instance: Instance) -> None:
    plenty = max((product.demand.low for product in instance.plant.products.values() if product.demand), default=0.0)
    plenty = max([plenty, *instance.order_amounts.values()])
    for step in instance.steps():
        if step in instance.recipe_models and not isinstance(instance.recipe_models[step], OpenDuration):
            continue
        times = OutcomeCurve.of(step, instance.horizon).points
        instance.recipe_models[step] = OutcomeCurve([Outcome(point.duration, plenty, 0.0, 0.0) for point in times])


def _relaxed(plant: SequentialPlant, dropped: dict[str, set[Any]]) -> SequentialPlant:
    def has(kind: str, subject: Any = None) -> bool:
        return subject in dropped.get(kind, ())

    products = {}
    for name, (fewest, most) in plant.batch_ranges().items():
        product = plant.products[name]
        changes: dict[str, Any] = {}
        if product.batches is not None or math.isfinite(most):
            changes["batches"] = {"min": fewest, "max": most}
        if has("demand", name):
            changes["demand"] = None
        stages = changes["stages"] = list(
            map(_with_storage, product.stages) if has("storage", name) else product.stages
        )
        for key, number in itertools.product(("min_wait", "same_unit_as"), range(len(stages))):
            if has(key, (name, number + 1)):
                stages[number] = _without(stages[number], key)
        products[name] = product.replace(**changes)
    units = {}
    for name, calendar in plant.calendars().items():
        own = plant.units.get(name, Unit()).closed
        between_shifts = [] if has("shifts", name) else calendar.closed[len(own) :]
        closed = [period for period in own if not has("closed", (name, period))]
        ready, clean = 0 if has("ready", name) else calendar.ready, None if has("clean", name) else calendar.clean
        units[name] = Unit(ready=ready, closed=closed + between_shifts, clean=clean)
    cleared: dict[str, Any] = {"time": {}, "cost": {}, "impact": {}, "scope": None} if has("changeovers") else {}
    changeovers = [
        entry.replace(forbidden=[pair for pair in entry.forbidden if not has("forbidden", pair)], **cleared)
        for entry in plant.changeovers
    ]
    return plant.model_copy(
        update={
            "products": products,
            "orders": [each.replace(after=[]) if has("after", n) else each for n, each in enumerate(plant.orders)],
            "units": units,
            "shifts": None,
            "changeovers": changeovers,
            "resources": {
                name: PLENTY * (utility.limit.highest() or 1.0)
                if has("resource", name)
                else _limit_alone(utility, plant)
                for name, utility in plant.utilities().items()
            },
            "cross_transfer": plant.cross_transfer or has("cross_transfer"),
            "horizon": None if has("horizon") else plant.horizon,
        }
    )


def _limit_alone(utility: Utility, plant: SequentialPlant) -> Resource:
    """With its steps listed, as the horizon may be relaxed. Beyond that it is at its highest."""
    if not utility.is_limited:
        return Resource()
    steps = list(zip(utility.limit.times, utility.limit.values, strict=True))
    return Resource(limit=steps if plant.horizon is None else [*steps, (plant.horizon, utility.limit.highest())])


def _with_storage(stage: Stage) -> Stage:
    return _without(stage, "storage", "max_wait").replace(storage="UIS")


def _without(stage: Stage, *keys: str) -> Stage:
    own = dict.fromkeys(key for key in keys if key in Work.model_fields)
    return stage.replace(unit={unit: work.replace(**own) for unit, work in stage.unit.items()}, **dict.fromkeys(keys))
