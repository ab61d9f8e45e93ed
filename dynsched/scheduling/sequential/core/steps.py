"""One step of a route, and its link to the next stage."""

import math
from collections.abc import Callable
from itertools import accumulate
from typing import NamedTuple, TypeVar

from dynsched.problems.stages import Route, Step
from dynsched.scheduling.sequential.core.chains import ChainedStep

TimeT = TypeVar("TimeT")


def discharge(step: Step) -> float:
    """How long a unit stays taken after its batch has started to leave."""
    return step.unload + step.transfer


def longest_wait(step: Step) -> float:
    """How long a batch may wait after this step, in the unit and in storage together."""
    if step.storage == "ZW" or step.link != "consecutive":
        return 0.0
    return math.inf if step.max_wait is None else step.max_wait


def offered_at(step: Step, enters: TimeT, start: TimeT, end: TimeT) -> TimeT:
    """When the link lets the next stage take the batch. Waits count from then. The times may be a model's."""
    if step.link == "parallel":
        return enters
    if step.link == "semicontinuous":
        return start
    return end


def with_common_units(route: Route) -> Route:
    """Stages that must share a unit keep only the units that all of them have."""
    firsts: list[int] = []  # for each stage, the first of those that it is tied to
    for number, stage in enumerate(route):
        earlier = tied_stage(stage)
        firsts.append(number if earlier is None else firsts[earlier])
    common = [set(stage) for stage in route]
    for first, stage in zip(firsts, route, strict=True):
        common[first].intersection_update(stage)
    return [
        {unit: step for unit, step in stage.items() if unit in common[first]}
        for first, stage in zip(firsts, route, strict=True)
    ]


def tied_stage(stage: dict[str, Step]) -> int | None:
    """The index of the earlier stage whose unit this one must use."""
    number = next(iter(stage.values())).same_unit_as
    return None if number is None else number - 1


class LeastOffsets(NamedTuple):
    """The least times along a route, by stage, for a batch that never waits."""

    heads: list[float]  # from its first entry to its entry into the stage
    tails: list[float]  # from there until it is complete


def least_offsets(route: Route, shortest: Callable[[Step], float]) -> LeastOffsets:
    leads, stays = [], []  # from the entry into a stage: until the next entry, and until the batch has left
    inbound = 0.0
    for stage in route:
        lead = stay = math.inf
        for step in stage.values():
            start = inbound + step.load
            end = start + shortest(step)
            lead = min(lead, offered_at(step, 0.0, start, end) + step.min_wait)
            stay = min(stay, end + discharge(step))
        leads.append(lead)
        stays.append(stay)
        inbound = min(step.transfer for step in stage.values())
    heads = list(accumulate(leads[:-1], initial=0.0))
    tails = stays.copy()
    for number in reversed(range(len(route) - 1)):
        tails[number] = max(stays[number], leads[number] + tails[number + 1])
    return LeastOffsets(heads, tails)


def gives_amount(step: Step) -> bool:
    if isinstance(step, ChainedStep):
        return step.gives_amount
    return step.process is not None and step.process.amount is not None
