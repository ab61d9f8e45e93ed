"""A list schedule as the values of the relaxation's variables."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import groupby, pairwise

from dynsched.scheduling.campaigns.heuristics.list_scheduling import PlacedCampaign, Placement
from dynsched.scheduling.campaigns.models.model import CampaignModel
from dynsched.scheduling.campaigns.models.slots import CampaignSlot
from dynsched.solvers.milp.model import Expr, Solution, Truth


def as_solution(relaxation: CampaignModel, placement: Placement) -> Solution:
    """It has the lines, the sequences and the times. Its other values are 0."""
    values = [0.0] * len(relaxation.model.variables)
    slots = dict(_slots_of(relaxation, placement))
    starts = {slot: campaign.start for campaign, slot in slots.items()}

    def assign(variable: Expr | Truth, value: float) -> None:
        if isinstance(variable, Expr):
            values[next(iter(variable.terms))] = value

    for campaign, slot in slots.items():
        for variable, value in ((slot.runs, 1), (slot.on[campaign.line], 1), (slot.start, campaign.start)):
            assign(variable, value)
        assign(slot.end, campaign.end)
    for (first, second), precedes in relaxation.precedence.items():
        assign(precedes, starts.get(first, math.inf) <= starts.get(second, math.inf))
    for line, campaigns in placement.lines.items():
        neighbours = set(pairwise([None, *map(slots.__getitem__, campaigns), None])) if campaigns else set()
        arcs = [arc for arc in relaxation.sequencing[line].arcs if (arc.before, arc.after) in neighbours]
        for _, methods in groupby(arcs, lambda arc: (arc.before, arc.after)):
            assign(min(methods, key=lambda arc: (arc.cleaning.time, arc.cleaning.cost)).taken, 1)
    return Solution(values)


def _slots_of(relaxation: CampaignModel, placement: Placement) -> Iterator[tuple[PlacedCampaign, CampaignSlot]]:
    by_key, counts = {slot.key: slot for slot in relaxation.slots}, Counter[str]()
    for campaign in sorted((each for line in placement.lines.values() for each in line), key=lambda each: each.start):
        counts[campaign.material] += 1
        yield campaign, by_key[campaign.material, counts[campaign.material]]
