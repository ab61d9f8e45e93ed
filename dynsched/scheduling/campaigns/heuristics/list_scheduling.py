"""List scheduling of campaigns: each product in turn flows straight through all the lines that lead to it.

A material's campaign feeds further products for as long as it is the last on its line, with the rate that it has to
spare. Where a lowest rate forces it to run ahead of them, its stock needs a tank.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache
from operator import itemgetter
from typing import NamedTuple

from dynsched.problems.campaigns import CampaignPlant
from dynsched.problems.changeovers import IDLE, Cleaning
from dynsched.scheduling.campaigns.heuristics.lowest_rates import SteadyFlow, StockSpan, assign_tanks, span_ahead_of

HARD = 100.0  # times the highest price: the penalty on a hard demand
OVERFLOW = 0.1  # times that: the penalty on stock without a tank
TINY = 1e-9


class Turn(NamedTuple):
    """What the search chooses for one turn of a product."""

    product: str
    share: float = 1.0  # of the horizon: the longest that it may flow
    line: str | None = None  # by default the one that is ready first
    fill: float = 1.0  # how far it goes from its least demand towards all that it could sell


@dataclass(slots=True, eq=False)
class PlacedCampaign:
    material: str
    line: str
    cleaning: Cleaning  # before it
    start: float
    latest: float  # for its end
    lowest: float
    fastest: float
    end: float  # of its last flow, or of its least length
    flows: list[SteadyFlow] = field(default_factory=list)
    span: StockSpan | None = None  # under a lowest rate, once it has a flow

    def copy(self) -> "PlacedCampaign":
        numbers = self.start, self.latest, self.lowest, self.fastest, self.end
        return PlacedCampaign(self.material, self.line, self.cleaning, *numbers, list(self.flows), self.span)


@dataclass(slots=True)
class Placement:
    """The campaigns of some turns. Only the last one on each line can still change."""

    lines: dict[str, list[PlacedCampaign]]
    made: dict[str, float]  # for sale
    counts: dict[str, int]  # of campaigns
    earnings: float  # less the penalties, also those on hard demands, and the changeovers so far

    def copy(self) -> "Placement":
        lines = {line: [*each[:-1], each[-1].copy()] if each else [] for line, each in self.lines.items()}
        return Placement(lines, dict(self.made), dict(self.counts), self.earnings)


class CampaignPlacer:
    def __init__(self, plant: CampaignPlant) -> None:
        self._plant = plant
        self._open = {line: unit.open_periods(plant.horizon) for line, unit in plant.calendars().items()}
        materials = plant.materials
        self._rates = {
            name: {line: plant.rate_range(name, line) for line in each.rate} for name, each in materials.items()
        }
        self._has_lowest_rates = any(lowest for each in self._rates.values() for lowest, _ in each.values())
        self._tanks = {name: _capacities(plant, name) for name in materials if not _has_unlimited_room(plant, name)}
        self._hard = HARD * max([1.0, *(each.price for each in materials.values())])
        sold = (name for name in materials if plant.may_remain(name))
        self.needs = {name: self._needs_of(name) for name in sold}
        costs = {
            name: sum(materials[each].cost * part for each, part in own.items()) for name, own in self.needs.items()
        }
        self.margins = {name: materials[name].price - cost for name, cost in costs.items()}
        self.wanted = {name: self._wanted(name) for name in self.needs}
        self._demands = {name: (materials[name].demand.low, self._penalty(name)) for name in self.needs}
        self._possible = {name: plant.horizon * sum(r for _, r in self._rates[name].values()) for name in self.needs}
        self._limits = {name: (each.release, plant.min_run_of(name)) for name, each in materials.items()}
        self._most = {name: plant.most_campaigns(name) for name in materials}
        self.quickest = cache(plant.changeover_table().quickest)

    def _needs_of(self, product: str) -> dict[str, float]:
        """How much of each material goes into one of the product, itself first."""
        needs = {product: 1.0}
        for name, share in self._plant.materials[product].inputs.items():
            for each, part in self._needs_of(name).items():
                needs[each] = needs.get(each, 0.0) + share * part
        return needs

    def _penalty(self, product: str) -> float:
        material = self._plant.materials[product]
        return self._hard if material.hard_demand else material.demand.penalty or 0.0

    def _wanted(self, product: str) -> float:
        demand = self._plant.materials[product].demand
        if self.margins[product] > 0:
            return demand.high
        return demand.low if self.margins[product] + self._penalty(product) > 0 else 0.0

    def empty(self) -> Placement:
        penalties = sum(least * penalty for least, penalty in self._demands.values())
        return Placement({line: [] for line in self._plant.unit_names()}, {}, {}, -penalties)

    def extended(self, earlier: Placement, turns: Iterable[Turn]) -> Placement:
        placement = earlier.copy()
        lines, made, counts = placement.lines, placement.made, placement.counts
        for turn in turns:
            before = made.get(turn.product, 0.0)
            least, penalty = self._demands[turn.product]
            most = self.wanted[turn.product]
            wanted = min(most, least + turn.fill * (min(most, self._possible[turn.product]) - least)) - before
            if wanted <= TINY or (chain := self._chain(turn, lines, counts)) is None:
                continue
            if (amount := self._flow(chain, wanted, turn.share * self._plant.horizon)) <= TINY:
                continue
            made[turn.product] = before + amount
            placement.earnings += self.margins[turn.product] * amount + penalty * min(max(least - before, 0.0), amount)
            for campaign, _ in chain:
                if not lines[campaign.line] or lines[campaign.line][-1] is not campaign:
                    lines[campaign.line].append(campaign)
                    counts[campaign.material] = counts.get(campaign.material, 0) + 1
                    placement.earnings -= campaign.cleaning.cost
        return placement

    def value(self, placement: Placement) -> float:
        """With the changeovers to idle, and the penalty on its overflow."""
        finals = (self.quickest(line, each[-1].material, IDLE) for line, each in placement.lines.items() if each)
        cost = sum(math.inf if final is None else final.cost for final in finals)
        return placement.earnings - cost - self.penalty_on_overflow(placement)

    def falls_short(self, placement: Placement) -> bool:
        """Of a least demand that is worth meeting."""
        least = ((name, min(amount, self.wanted[name])) for name, (amount, _) in self._demands.items())
        return any(placement.made.get(name, 0.0) < amount - TINY for name, amount in least)

    def penalty_on_overflow(self, placement: Placement) -> float:
        return OVERFLOW * self._hard * self.tanks_of(placement)[1] if self._has_lowest_rates else 0.0

    def tanks_of(self, placement: Placement) -> tuple[dict[str, list[PlacedCampaign]], float]:
        """The campaigns that each tank holds in turn, and the stock for which there is none."""
        return assign_tanks(
            (campaign, campaign.span, self._tanks[campaign.material])
            for campaigns in placement.lines.values()
            for campaign in campaigns
            if campaign.span is not None and campaign.span.stock > TINY and campaign.material in self._tanks
        )

    def _chain(
        self, turn: Turn, lines: dict[str, list[PlacedCampaign]], counts: dict[str, int]
    ) -> list[tuple[PlacedCampaign, float]] | None:
        """A campaign for each material that the product needs, each on a line of its own."""
        chain, taken = [], set()
        for name, part in self.needs[turn.product].items():
            own = [turn.line] if turn.line is not None and name == turn.product else self._rates[name]
            free = [line for line in own if line not in taken]
            running = [lines[line][-1] for line in free if lines[line] and lines[line][-1].material == name]
            campaign = next((each for each in running if each.end < each.latest - TINY), None)
            if campaign is None and counts.get(name, 0) < self._most[name]:
                new = filter(None, (self._next_on(line, lines[line], name) for line in free))
                campaign = min(new, key=lambda each: (each.start, -each.fastest), default=None)
            campaign = campaign or next(iter(running), None)  # it cannot last longer, but may have a rate to spare
            if campaign is None:
                return None
            chain.append((campaign, part))
            taken.add(campaign.line)
        return chain

    def _next_on(self, line: str, earlier: list[PlacedCampaign], name: str) -> PlacedCampaign | None:
        if (cleaning := self.quickest(line, earlier[-1].material if earlier else IDLE, name)) is None:
            return None
        free, (release, least) = earlier[-1].end if earlier else 0.0, self._limits[name]
        final = self.quickest(line, name, IDLE)
        is_clean = cleaning.time == 0
        for opens, closes in self._open[line]:
            if not is_clean and max(free, opens) + cleaning.time <= closes:
                free, is_clean = max(free, opens) + cleaning.time, True
            start = max(free, opens, release)
            latest = min(closes, self._open[line][-1][1] - (final.time if final else 0.0))
            if is_clean and start + least < latest - TINY:
                return PlacedCampaign(name, line, cleaning, start, latest, *self._rates[name][line], start + least)
        return None

    def _flow(self, chain: list[tuple[PlacedCampaign, float]], wanted: float, longest: float) -> float:
        """Let the product flow at the rate that every campaign can spare. Gives its amount."""
        since = max(campaign.start for campaign, _ in chain)
        latest = min(since + longest, *(campaign.latest for campaign, _ in chain))
        changes = {edge for campaign, _ in chain for flow in campaign.flows for edge in flow[:2]}
        amount, pieces = 0.0, list[SteadyFlow]()
        product = chain[0][0]
        slowest = product.lowest if product.material in self._tanks else 0.0
        for until in sorted(edge for edge in (*changes, latest) if since < edge <= latest):
            rate = min(
                (campaign.fastest - sum(used for a, b, used in campaign.flows if a <= since < b)) / part
                for campaign, part in chain
                if part
            )
            if slowest and pieces and rate < slowest - TINY:
                break
            if rate > max(slowest - TINY, TINY):
                end = min(until, since + (wanted - amount) / rate)
                pieces.append((since, end, rate))
                amount += rate * (end - since)
                if end < until:
                    break
            since = until
        for campaign, part in chain if amount > TINY else ():
            campaign.flows += [(a, b, rate * part) for a, b, rate in pieces]
            campaign.end = max(campaign.end, pieces[-1][1])
            if campaign.lowest:
                campaign.span = span_ahead_of(campaign.flows, campaign.lowest)
        return amount


def _has_unlimited_room(plant: CampaignPlant, name: str) -> bool:
    """For what it makes beyond its flows, and for its inputs while it does not run."""
    inputs = plant.materials[name].inputs
    return plant.storage_of(name) == "UIS" and all(plant.storage_of(each) == "UIS" for each in inputs)


def _capacities(plant: CampaignPlant, name: str) -> dict[str, float]:
    """Of its tanks, the smallest first."""
    return dict(sorted(((tank, plant.tanks[tank].capacity) for tank in plant.tanks_for(name)), key=itemgetter(1)))
