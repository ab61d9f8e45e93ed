"""Why a network has no schedule: a minimal set of orders and demands that conflict, and what would ease that."""

from collections.abc import Callable, Iterator
from typing import Any

from dynsched.problems.network import NetworkPlant
from dynsched.scheduling.common.conflicts import minimal_conflict
from dynsched.scheduling.network.instance import NetworkInstance, quickest
from dynsched.solvers.run import Run

FeasibilityTest = Callable[[NetworkInstance], bool | None]  # whether a schedule exists, if that is known
Need = int | str  # an order's number, or the material of a hard demand
PLENTY = 1e6


def explain(instance: NetworkInstance, is_possible: Callable[[NetworkPlant], bool | None], run: Run) -> str:
    """`is_possible` has ruled out the whole plant. The last orders and demands are the first to be left out."""
    plant = instance.plant
    needs: list[Need] = [*range(len(plant.orders)), *(name for name in plant.materials if plant.demand_is_hard(name))]

    def conflicts(kept: list[Need]) -> bool:
        return not run.over and is_possible(_asking(plant, kept)) is False

    needs = minimal_conflict(needs[::-1], conflicts)[::-1]
    core = _asking(plant, needs)
    if needs:
        *others, last = (_label(plant, need) for need in needs)
        if others:
            text = f"{', '.join(others)} and {last} cannot be met together."
        else:
            text = f"{last} cannot be met."
        text = text[0].upper() + text[1:]
    else:
        text = "The deliveries do not fit into storage."
    text += "".join(_too_soon(instance, need) for need in needs)
    remedies = [remedy for remedy, changes in _easings(core) if not run.over and is_possible(core.replace(**changes))]
    if remedies:
        return f"{text} It would be possible with {', or with '.join(remedies)}."
    return f"{text} Allow more time, ask for less, or add feed or units."


def _label(plant: NetworkPlant, need: Need) -> str:
    if isinstance(need, int):
        return plant.order_label(need)
    demand = plant.materials[need].demand
    return f"the demand for {demand.low if demand else 0:g} of {need}"


def _asking(plant: NetworkPlant, needs: list[Need]) -> NetworkPlant:
    """The plant with only these needs. Under makespan, every demand that is left is hard."""
    materials = {name: each if name in needs else each.replace(demand=None) for name, each in plant.materials.items()}
    orders = [order for number, order in enumerate(plant.orders) if number in needs]
    return plant.replace(materials=materials, orders=orders, objective="makespan")


def _too_soon(instance: NetworkInstance, need: Need) -> str:
    plant = instance.plant
    order = plant.orders[need] if isinstance(need, int) else None
    name, date = (order.material, order.deadline) if order else (str(need), instance.horizon)
    ends = [start + quickest(mode) for mode, start in instance.earliest.items() if name in mode.outputs]
    if not ends or min(ends) <= date * (1 + 1e-9):
        return ""
    if min(ends) == float("inf"):
        return f" No batch that makes {name} can ever start, as one of its inputs never exists."
    return f" The first batch of {name} cannot be ready before {min(ends):g} {plant.time_unit}."


def _easings(plant: NetworkPlant) -> Iterator[tuple[str, dict[str, Any]]]:
    for name, utility in plant.utilities().items():
        most = utility.limit.highest()
        if utility.limit.changes:
            yield f"{name} at {most:g} throughout", {"resources": {**plant.resources, name: most}}
        if utility.is_limited:
            yield f"more {name} than {most:g}", {"resources": {**plant.resources, name: PLENTY * (most or 1.0)}}
    for name, material in plant.materials.items():
        if material.room < float("inf"):
            roomy = material.replace(capacity=None, zero_wait=False)
            yield f"more storage for {name}", {"materials": {**plant.materials, name: roomy}}
    calendars = plant.calendars()
    for name in (name for name, unit in calendars.items() if unit.ready or unit.closed):
        others = {other: unit for other, unit in calendars.items() if other != name}
        yield f"{name} open throughout", {"units": others, "shifts": None}
    if plant.changeovers:
        yield "no changeovers", {"changeovers": []}
