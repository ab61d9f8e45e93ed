"""A schedule's figures, recomputed, and the limits on them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from dynsched.problems.sequential import SequentialPlant
from dynsched.verification.sequential.changeovers import Changeovers
from dynsched.verification.sequential.orders import completions
from dynsched.verification.sequential.recipes import ReplayedOutcome
from dynsched.verification.sequential.visits import RoutedBatch, completion
from dynsched.verification.tolerances import TOLERANCES, show, slack


@dataclass(frozen=True)
class CheckedTotals:
    """`made` and `short` are amounts by product."""

    sales: float
    costs: float
    changeover_costs: float  # a part of `costs`
    bill: float  # for the resources, and a part of `costs` too
    cleaning_costs: float  # of the periodic cleanings, and a part of `costs` too
    late_costs: float  # likewise
    penalty: float
    makespan: float
    impact: float
    tardiness: float
    earliness: float
    made: dict[str, float]
    short: dict[str, float]
    supplied: dict[int, float]  # by order

    @property
    def profit(self) -> float:
        return self.sales - self.costs - self.penalty

    @property
    def amount(self) -> float:
        return sum(self.made.values())

    def value(self, objective: str) -> float:
        """Any of the plant's objectives. A ratio is 0 for an empty schedule."""
        ratios = {
            "profitability": (self.profit, self.makespan),
            "productivity": (self.amount, self.makespan),
            "relative-impact": (self.impact, self.amount),
        }
        if objective not in ratios:
            return float(getattr(self, objective))
        numerator, denominator = ratios[objective]
        return numerator / denominator if denominator > 0 else 0.0


def add_up(
    plant: SequentialPlant,
    routed: Sequence[RoutedBatch],
    outcomes: Sequence[ReplayedOutcome],
    changeovers: Changeovers,
    bill: float,
) -> CheckedTotals:
    made = dict.fromkeys(plant.products, 0.0)
    supplied = dict.fromkeys(range(len(plant.orders)), 0.0)
    for visits, outcome in zip(routed, outcomes, strict=True):
        made[visits[0].batch.product] += outcome.amount
        if (number := visits[0].batch.order) is not None and number in supplied:
            supplied[number] += outcome.amount
    sales = penalty = 0.0
    short = dict.fromkeys(plant.products, 0.0)
    for name, product in plant.products.items():
        demand = product.demand
        sales += product.price * (made[name] if demand is None else min(made[name], demand.high))
        if demand is not None:
            short[name] = max(demand.low - made[name], 0.0)
            if not plant.demand_is_hard(name):
                penalty += (demand.penalty or 0.0) * short[name]
    dated = ((plant.orders[number], time) for number, time in completions(routed, plant).items())
    overdue = [(order, time - order.due) for order, time in dated if order.due is not None]
    lateness = [order.weight * time for order, time in overdue]
    late_costs = sum((order.late_cost * max(time, 0.0) for order, time in overdue), 0.0)
    cleaning_costs = _cost_of_periodic_cleanings(plant, routed)
    return CheckedTotals(
        sales=sales,
        costs=changeovers.cost + bill + cleaning_costs + late_costs + sum(outcome.cost for outcome in outcomes),
        changeover_costs=changeovers.cost,
        bill=bill,
        cleaning_costs=cleaning_costs,
        late_costs=late_costs,
        penalty=penalty,
        makespan=max([changeovers.last_instant, *map(completion, routed)]),
        impact=changeovers.impact + sum(outcome.impact for outcome in outcomes),
        tardiness=sum((late for late in lateness if late > 0), 0.0),
        earliness=sum((-late for late in lateness if late < 0), 0.0),
        made=made,
        short=short,
        supplied=supplied,
    )


def _cost_of_periodic_cleanings(plant: SequentialPlant, routed: Sequence[RoutedBatch]) -> float:
    costs = {name: unit.clean.cost for name, unit in plant.units.items() if unit.clean}
    tasks = (visit.task for visits in routed for visit in visits)
    return sum((costs.get(task.unit, 0.0) for task in tasks if task.periodic_cleaning), 0.0)


def check_horizon(totals: CheckedTotals, plant: SequentialPlant, tick: float) -> Iterator[str]:
    if plant.horizon is not None and totals.makespan > plant.horizon + tick:
        yield f"The plant is busy until {show(totals.makespan)}, but the horizon is {show(plant.horizon)}."


def check_demand(totals: CheckedTotals, plant: SequentialPlant) -> Iterator[str]:
    for name, short in totals.short.items():
        demand = totals.made[name] + short
        if short > _allowed_shortfall(demand, plant) and plant.demand_is_hard(name):
            yield f"{show(totals.made[name])} of {name} is made, but the demand is {show(demand)}."
    for number, made in totals.supplied.items():
        asked = plant.orders[number].amount
        if asked is not None and asked - made > _allowed_shortfall(asked, plant):
            yield f"{show(made)} is made for {plant.order_label(number)}, which asks for {show(asked)}."


def _allowed_shortfall(demand: float, plant: SequentialPlant) -> float:
    """Stored schedules meet a small demand on a process only to a fixed precision, within that of a final condition."""
    if demand < 1 and plant.has_dynamics:
        return min(TOLERANCES.amount, TOLERANCES.final * demand)
    return slack(demand)
