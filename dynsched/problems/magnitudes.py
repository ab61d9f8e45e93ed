"""The typical size of a problem's times, amounts and sums of money. Tolerances are shares of these."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from statistics import geometric_mean
from typing import NamedTuple

from dynsched.problems.campaigns import CampaignPlant
from dynsched.problems.network import NetworkPlant
from dynsched.problems.network_tasks import Mode
from dynsched.problems.planning import PlanningPlant
from dynsched.problems.planning_products import PlannedProduct
from dynsched.problems.plants import Plant
from dynsched.problems.problem import Problem
from dynsched.problems.scales import OBJECTIVES
from dynsched.problems.sequential import SequentialPlant
from dynsched.problems.stages import Step

RUNS = 10  # a line has no duration of its own, so its typical run fits this often into a period or the horizon
MOST_PER_STATED = 100  # a typical batch is at most this many times the largest demand or stock


class Magnitudes(NamedTuple):
    """Those of one batch or run."""

    time: float = 1.0
    amount: float = 1.0
    money: float = 1.0
    impact: float = 1.0
    weight: float = 1.0  # of an order


def magnitudes_of(problem: Problem) -> Magnitudes:
    """They take a pass over the whole problem, so keep them."""
    match problem:
        case SequentialPlant():
            return _of_sequential(problem)
        case NetworkPlant():
            return _of_network(problem)
        case CampaignPlant():
            return _of_campaigns(problem)
        case PlanningPlant():
            return _of_planning(problem)
    return Magnitudes()


def typical_objective(problem: Problem) -> float:
    """What one batch adds to the objective. It tells rounding from a value near 0."""
    dimension = OBJECTIVES[getattr(problem, "objective", "profit")]
    size: float = math.prod(each ** getattr(dimension, name) for name, each in magnitudes_of(problem)._asdict().items())
    # What a process yields and costs is not in the problem's numbers, and may be far less than they suggest.
    return min(size, 1.0) if problem.has_dynamics else size


def _typical(values: Iterable[float | None]) -> float:
    """The geometric mean of the middle half, which a few huge or tiny numbers do not move. Without any, 1."""
    sizes = sorted(abs(value) for value in values if value and math.isfinite(value))
    if not sizes:
        return 1.0
    middle = sizes[len(sizes) // 4 : len(sizes) - len(sizes) // 4]
    return min(max(geometric_mean(middle), middle[0]), middle[-1])  # exact where they are all equal


def _typical_amount(capacities: Iterable[float], stated: Sequence[float | None]) -> float:
    """A size or a rate may be huge, to mean no limit. The demands and stocks that are stated then say more."""
    amount = _typical(capacities)
    if any(stated):
        return min(amount, MOST_PER_STATED * max(filter(None, stated)))
    return amount


def _typical_money(plant: Plant, sums: Iterable[float], penalties: Iterable[float]) -> float:
    """A penalty may be huge, to mean that a demand is all but hard. It counts only where nothing else has a price."""
    sums = [*sums, *_of_changeovers(plant, "cost")]
    return _typical(sums if any(sums) else penalties)


def _of_changeovers(plant: Plant, wanted: str) -> Iterator[float]:
    """One value for each table, since a table's many pairs would outnumber all else."""
    for entry in plant.changeovers:
        if values := [value for row in getattr(entry, wanted).values() for value in row.values() if value]:
            yield _typical(values)


def _of_resources(plant: Plant, draws: Iterable[tuple[Mapping[str, float], float]]) -> Iterator[float]:
    """The bill of each piece of work, from what it uses and how long it lasts."""
    utilities = plant.utilities()
    prices = {name: _typical(each.price.values) if each.has_price else 0.0 for name, each in utilities.items()}
    for uses, duration in draws if utilities else ():
        yield sum(need * (prices[name] * duration or utilities[name].peak_price) for name, need in uses.items())


def _duration(work: Step | Mode, horizon: float | None) -> float:
    if work.process is None:
        return work.shortest
    if work.longest < math.inf:
        return work.longest
    return max(work.shortest, (horizon or RUNS) / RUNS)


def _of_sequential(plant: SequentialPlant) -> Magnitudes:
    products = plant.products.values()
    steps = [step for name in plant.products for stage in plant.route(name) for step in stage.values()]
    times = [_duration(step, plant.horizon) for step in steps]
    if not any(times):
        times = [plant.horizon or 0.0, *(step.longest for step in steps), *_of_changeovers(plant, "time")]
    money = [each.price * each.amount for each in products]
    penalties = [(each.demand.penalty or 0.0) * each.amount for each in products if each.demand]
    money += [each.cost for each in products] + [step.cost for step in steps]
    money += [cost for step in steps for _, cost in step.curve or ()]
    money += _of_resources(plant, ((step.uses, _duration(step, plant.horizon)) for step in steps))
    money += [unit.clean.cost for unit in plant.units.values() if unit.clean]
    penalties += [cost * _typical(times) for cost in {order.late_cost for order in plant.orders}]
    impacts = [each.impact for each in products] + [step.impact for step in steps]
    return Magnitudes(
        time=_typical(times),
        amount=_typical(each.amount for each in products),
        money=_typical_money(plant, money, penalties),
        impact=_typical([*impacts, *_of_changeovers(plant, "impact")]),
        weight=_typical(order.weight for order in plant.orders),
    )


def _of_network(plant: NetworkPlant) -> Magnitudes:
    modes, materials = plant.modes(), plant.materials.values()
    demands = [each.demand for each in materials if each.demand]
    stated = [end for demand in demands for end in (demand.min, demand.max)]
    stated += [each.initial for each in materials] + [abs(gain) for _, _, gain in plant.dated_flows()]
    amount = _typical_amount((mode.largest for mode in modes), stated)
    prices = [each.price for each in materials] + [mode.cost_per_size for mode in modes]
    money = [price * amount for price in prices] + [mode.cost for mode in modes]
    for mode in modes if plant.resources else ():
        per_batch = {name: need * amount for name, need in mode.uses_per_size.items()}
        duration = _duration(mode, plant.horizon) + mode.time_per_size * amount
        money += _of_resources(plant, [({**per_batch, **mode.uses}, duration)])
    return Magnitudes(
        time=_typical(
            _duration(mode, plant.horizon) + mode.time_per_size * min(mode.largest, amount) for mode in modes
        ),
        amount=amount,
        money=_typical_money(plant, money, ((demand.penalty or 0.0) * amount for demand in demands)),
    )


def _of_campaigns(plant: CampaignPlant) -> Magnitudes:
    materials = plant.materials.values()
    time = plant.horizon / RUNS
    stated = [end for each in materials for end in (each.demand.min, each.demand.max)]
    amount = _typical_amount((rate.max * time for each in materials for rate in each.rate.values()), stated)
    money = (price * amount for each in materials for price in (each.price, each.cost))
    penalties = ((each.demand.penalty or 0.0) * amount for each in materials)
    return Magnitudes(time, amount, _typical_money(plant, money, penalties))


def typical_lot(plant: PlanningPlant, product: PlannedProduct) -> float:
    """One product's batch or run. Products never mix in a plan, so each may have its own unit of amount."""
    time, demand = plant.period_length / RUNS, product.demand
    lots = [each.amount if each.in_batches else each.amount * time for each in product.makings().values()]
    limits = (limit(period) for limit in (demand.low, demand.high) for period in range(plant.periods))
    stated = [product.initial, *(each for each in limits if each < math.inf)]
    return _typical_amount(lots or [product.initial], stated)


def _of_planning(plant: PlanningPlant) -> Magnitudes:
    lots = [(product, typical_lot(plant, product)) for product in plant.products.values()]
    money = (price * lot for each, lot in lots for price in (each.price, each.cost, each.holding))
    penalties = (max(map(each.demand.penalty_in, range(plant.periods))) * lot for each, lot in lots)
    return Magnitudes(
        plant.period_length / RUNS, _typical(lot for _, lot in lots), _typical_money(plant, money, penalties)
    )
