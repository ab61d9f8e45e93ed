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
    """The earliest entry into the next stage, from this step's times. They may be numbers or a model's expressions."""
    if step.link == "parallel":
        return enters
    if step.link == "semicontinuous":
        return start
    return end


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
            lead = min(lead, offered_at(step, 0.0, start, end))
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
