"""Neighbourhoods: some campaigns are planned anew, while the rest keep their lines, tanks and sequence."""

import random
from collections.abc import Callable, Collection, Iterator
from itertools import combinations, pairwise

from dynsched.scheduling.campaigns.models.model import CampaignModel
from dynsched.scheduling.campaigns.models.slots import CampaignSlot
from dynsched.solvers.milp.model import Solution, Truth

BY_LINE = 0.25  # the share of neighbourhoods whose campaigns share a line, and not a train
SlotSelector = Callable[[CampaignModel, int, random.Random], set[CampaignSlot]]  # frees so many campaigns


def related_slots(relaxation: CampaignModel, count: int, rng: random.Random) -> set[CampaignSlot]:
    """Campaigns that share suppliers or lines, since one can seldom move without the others."""
    families = [list(train.slots) for train in relaxation.trains]
    if not families or rng.random() < BY_LINE:
        families = [[slot for slot in relaxation.slots if line in slot.on] for line in relaxation.plant.unit_names()]
    chosen: set[CampaignSlot] = set()
    for family in rng.sample(families, len(families)):
        chosen.update(rng.sample(family, min(len(family), count - len(chosen))))
    return chosen


def kept_binaries(relaxation: CampaignModel, best: Solution, free: Collection[CampaignSlot]) -> Iterator[Truth]:
    """The decisions that stay as they are. A free campaign may still come between two others."""
    for slot in relaxation.slots:
        if slot not in free:
            yield from (slot.runs, *slot.on.values(), *slot.takes.values())
    for supply in relaxation.supplies:
        if supply.is_sole and supply.supplier not in free and supply.consumer not in free and best.holds(supply.feeds):
            yield supply.feeds
    for sequencing in relaxation.sequencing.values():
        kept = [slot for slot in sequencing.sequence(best) if slot not in free]
        for first, second in combinations(kept, 2):
            yield relaxation.precedence.get((first, second)) or relaxation.precedence.get((second, first), True)
        neighbours = set(pairwise([None, *kept, None]))
        for before, after, _, taken in sequencing.arcs:
            if before not in free and after not in free and (before, after) not in neighbours:
                yield taken
