"""The campaigns of a plant of semi-continuous lines."""

import math
from collections.abc import Iterator
from typing import Any

from dynsched.problems.campaign_results import Campaign, Occupation
from dynsched.problems.campaigns import CampaignPlant
from dynsched.problems.display import number
from dynsched.problems.magnitudes import magnitudes_of
from dynsched.problems.results import ResultData
from dynsched.reporting.content import Accounts, Asked, Bar, Chart, Level, changeover_bar, without_noise
from dynsched.reporting.tables import Rows, brief_moment, first_few, parts_of, tabulate
from dynsched.verification.campaigns import CampaignChecker
from dynsched.verification.campaigns.flows import pieces, stock_of
from dynsched.verification.tolerances import slack

_ALWAYS = ("campaign", "material", "unit", "start", "end", "amount")


def full_table(result: ResultData, plant: CampaignPlant) -> Rows:
    """Tanks and changeovers get columns where the schedule has them."""
    return tabulate(_ALWAYS, [dict(_cells(campaign)) for campaign in result.campaigns])


def _cells(campaign: Campaign) -> Iterator[tuple[str, Any]]:
    yield from ((column, getattr(campaign, "id" if column == "campaign" else column)) for column in _ALWAYS)
    yield from parts_of(campaign)
    if campaign.tanks:
        yield from (("tanks", _tanks(campaign)), ("tanks_end", max(use.end for use in campaign.tanks)))


def _tanks(campaign: Campaign) -> str:
    return "+".join(use.name for use in campaign.tanks)


def table_rates(result: ResultData, plant: CampaignPlant) -> Rows:
    """A row for each stretch of a campaign at one rate."""
    rows = [[c.id, c.material, c.unit, *piece] for c in result.campaigns for piece in pieces(c.rate)]
    return [*_ALWAYS[:-1], "rate"], rows


def short_table(result: ResultData, plant: CampaignPlant) -> Rows:
    columns = ["campaign", "line", "start", "end", "amount", "rate"]
    has_tanks = any(campaign.tanks for campaign in result.campaigns)
    if has_tanks:
        columns.append("tanks")
    rows = []
    for campaign in result.campaigns:
        rates = dict.fromkeys(number(round(pick(campaign.rate.values, default=0.0), 3)) for pick in (min, max))
        times = (brief_moment(plant, time) for time in (campaign.start, campaign.end))
        row = [campaign.id, campaign.unit, *times, number(campaign.amount), " to ".join(rates)]
        if has_tanks:
            row.append(_tanks(campaign))
        rows.append(row)
    return columns, rows


def facts(result: ResultData, plant: CampaignPlant) -> Iterator[tuple[str, str]]:
    audit = CampaignChecker(plant).audit(result.campaigns)
    yield "campaigns", str(len(result.campaigns))
    short = {name: material.demand.low - audit.net[name] for name, material in plant.materials.items()}
    rounding = slack(magnitudes_of(plant).amount)
    for label, amounts in (("makes", audit.net), ("short by", short)):
        if parts := [f"{number(amount)} of {name}" for name, amount in amounts.items() if amount > rounding]:
            yield label, first_few(parts)


def chart(result: ResultData, plant: CampaignPlant) -> Chart:
    work = [
        bar for campaign in CampaignChecker(plant).audit(result.campaigns).campaigns for bar in _bars(campaign, plant)
    ]
    calendars = plant.calendars()
    return Chart(list(calendars), list(plant.materials), work, plant.horizon, calendars, tanks=plant.tanks)


def _bars(campaign: Campaign, plant: CampaignPlant) -> Iterator[Bar]:
    """A bar for each rate. The one that makes most bears the name."""
    name, line = campaign.material, campaign.unit
    highest = plant.rate_range(name, line)[1]
    amount = f"amount {number(campaign.amount)}"
    largest = max(pieces(campaign.rate), key=lambda piece: (piece[1] - piece[0]) * piece[2], default=None)
    for since, until, rate in pieces(campaign.rate):
        labels = (name,) if (since, until, rate) == largest else ()
        detail = f"{amount}, rate {number(rate)} of {number(highest)}"
        if rate > 0:
            yield Bar("processing", line, since, until, name, labels, campaign.id, detail, min(rate / highest, 1.0))
        else:
            yield Bar("waiting", line, since, until, name, (), campaign.id, detail)
    yield from _changeovers(line, campaign)
    for use in campaign.tanks:
        yield Bar("in a tank", use.name, use.start, use.end, name, (name,), campaign.id, amount)
        yield from _changeovers(use.name, use)


def _changeovers(row: str, held: Occupation) -> Iterator[Bar]:
    for cleaning in filter(None, (held.changeover, held.final_changeover)):
        yield changeover_bar(row, cleaning.start, cleaning.end, cleaning.method)


def levels(result: ResultData, plant: CampaignPlant) -> list[Level]:
    """Of each intermediate. Its limit is the most room that its campaigns hold at once."""
    campaigns = CampaignChecker(plant).audit(result.campaigns).campaigns
    found = []
    for name in filter(plant.consumers, plant.materials):
        own = [campaign for campaign in campaigns if campaign.material == name]
        flows = [(1.0, campaign.rate) for campaign in own]
        flows += [(-share, c.rate) for c in campaigns if (share := plant.materials[c.material].inputs.get(name))]
        points = [(0.0, 0.0), *without_noise(list(stock_of(flows)), sum(campaign.amount for campaign in own))]
        uses = [(use, plant.tanks[use.name].capacity) for c in own for use in c.tanks if use.name in plant.tanks]
        room = max((sum(size for use, size in uses if use.start <= at.start < use.end) for at, _ in uses), default=0.0)
        limit = math.inf if plant.storage_of(name) == "UIS" else room
        found.append(Level(name, "stock", [*points, (plant.horizon, points[-1][1])], limit))
    return found


def accounts(result: ResultData, plant: CampaignPlant) -> Accounts:
    audit = CampaignChecker(plant).audit(result.campaigns)
    demand = []
    for name, material in plant.materials.items():
        asked, net = material.demand, audit.net[name]
        if asked.low or asked.max is not None:
            short = asked.low - net if asked.low - net > slack(asked.low) else 0.0
            demand.append(Asked(name, asked.low, asked.high, net, short))
    return Accounts.of(audit.sales, audit.costs, demand)
