"""A list schedule as the values of the relaxation's variables."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import groupby, pairwise

from dynsched.problems.campaigns import CampaignPlant
from dynsched.scheduling.campaigns.heuristics.list_scheduling import PlacedCampaign, Placement
from dynsched.scheduling.campaigns.models.model import CampaignModel
from dynsched.scheduling.campaigns.models.slots import CampaignSlot
from dynsched.solvers.milp.model import Expr, Solution, Truth


def as_solution(relaxation: CampaignModel, placement: Placement, tanks: Mapping[str, list[PlacedCampaign]]) -> Solution:
    """It has the lines, the tanks, the sequences and the times. Its other values are 0."""
    values = [0.0] * len(relaxation.model.variables)
    slots = dict(_slots_of(relaxation, placement))
    starts = {slot: _times_of(relaxation.plant, campaign)[0] for campaign, slot in slots.items()}
    in_tanks = _with_like_tanks_in_order(
        relaxation, {tank: [*map(slots.__getitem__, each)] for tank, each in tanks.items()}
    )
    on_lines = {line: [*map(slots.__getitem__, each)] for line, each in placement.lines.items()}

    def assign(variable: Expr | Truth, value: float) -> None:
        if isinstance(variable, Expr):
            values[next(iter(variable.terms))] = value

    for campaign, slot in slots.items():
        start, end = _times_of(relaxation.plant, campaign)
        for variable, value in ((slot.runs, 1), (slot.on[campaign.line], 1), (slot.start, start), (slot.end, end)):
            assign(variable, value)
    for (first, second), precedes in relaxation.precedence.items():
        assign(precedes, starts.get(first, math.inf) <= starts.get(second, math.inf))
    for supply in relaxation.supplies:
        assign(supply.feeds, supply.is_sole and supply.supplier in starts and supply.consumer in starts)
    for tank, held in in_tanks.items():
        for slot in held:
            assign(slot.takes[tank], 1)
    for unit, sequence in (on_lines | in_tanks).items():
        neighbours = set(pairwise([None, *sequence, None])) if sequence else set()
        arcs = [arc for arc in relaxation.sequencing[unit].arcs if (arc.before, arc.after) in neighbours]
        for _, methods in groupby(arcs, lambda arc: (arc.before, arc.after)):
            assign(min(methods, key=lambda arc: (arc.cleaning.time, arc.cleaning.cost)).taken, 1)
    return Solution(values)


def _with_like_tanks_in_order(
    relaxation: CampaignModel, held: Mapping[str, list[CampaignSlot]]
) -> dict[str, list[CampaignSlot]]:
    """The model breaks their symmetry, so they exchange their campaigns to suit it."""
    ordered = dict(held)
    for alike in relaxation.like_tanks():
        contents = [ordered.pop(tank) for tank in alike if tank in held]
        contents.sort(key=lambda slots: min(map(relaxation.slots.index, slots)))
        ordered |= zip(alike, contents, strict=False)
    return ordered


def _times_of(plant: CampaignPlant, campaign: PlacedCampaign) -> tuple[float, float]:
    """Under a lowest rate, a supplier ends before its consumers do, and a product starts after its inputs."""
    if (span := campaign.span) is None:
        return campaign.start, campaign.end
    if plant.consumers(campaign.material):
        return span.start, span.end
    return span.start + span.emptied - span.end, span.emptied


def _slots_of(relaxation: CampaignModel, placement: Placement) -> Iterator[tuple[PlacedCampaign, CampaignSlot]]:
    by_key, counts = {slot.key: slot for slot in relaxation.slots}, Counter[str]()
    for campaign in sorted((each for line in placement.lines.values() for each in line), key=lambda each: each.start):
        counts[campaign.material] += 1
        yield campaign, by_key[campaign.material, counts[campaign.material]]
