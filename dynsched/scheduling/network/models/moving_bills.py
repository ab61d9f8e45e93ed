"""The bill of work whose times are the variables of a linear programme.

A load pays the price's integral up to its end, less that up to its start. Neither is convex in the time, so each is
replaced by a convex function that lies above it and touches it at the planned time. A programme that lowers this bill
therefore lowers the true one, and no time is forbidden.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from dynsched.problems.step_functions import StepFunction
from dynsched.scheduling.network.instance import INSTANT, NetworkInstance
from dynsched.solvers.milp.model import Expr, Key, LinearModel, Solution


class MovingLoad(NamedTuple):
    """A batch's or a changeover's constant load on one resource."""

    start: Expr
    end: Expr
    load: Expr
    planned_start: float
    planned_end: float
    planned_load: float
    claimed_until: float  # later than the planned end, where a grid has rounded the duration up


def energy_cost_near(model: LinearModel, key: Key, draw: MovingLoad, price: StepFunction, looks_back: bool) -> Expr:
    """A load that depends on the size multiplies two variables. That product is linearised at the plan."""
    if not draw.start.terms and not draw.end.terms:
        return draw.load * price.integral(draw.start.constant, draw.end.constant)
    paid = Expr({})
    for time, planned, sign in ((draw.start, draw.planned_start, -1.0), (draw.end, draw.planned_end, 1.0)):
        integral = model.variable("price_integral", (*key, sign), "amount", -math.inf, math.inf)
        for since, value, slope in _lines_above(price, sign, planned, looks_back):
            model.require("pay_the_tariff", integral >= (time - since) * slope + value)
        paid += integral
    return paid * draw.planned_load + draw.load * price.integral(draw.planned_start, draw.planned_end)


def _lines_above(
    price: StepFunction, sign: float, planned: float, looks_back: bool
) -> Iterator[tuple[float, float, float]]:
    """Lines, as a time, a value and a slope, whose maximum is no less than the signed integral from `planned` on.

    Going away from the planned time, the slope follows the signed price only where that makes it steeper.
    """
    inside = max(planned - INSTANT, 0.0) if looks_back else planned + INSTANT
    own = sign * price.at(inside)
    yield planned, 0.0, own
    later = [(start, value) for start, _, value in price.pieces(inside)]
    earlier = [(end, value) for _, end, value in price.pieces(0.0, inside)][::-1]
    for direction, edges in ((1.0, later), (-1.0, earlier)):
        time, reached, slope = planned, 0.0, own
        for edge, value in edges:
            if direction * (sign * value - slope) > 0:
                time, reached, slope = edge, reached + slope * (edge - time), sign * value
                yield time, reached, slope


def bill_of(instance: NetworkInstance, draws: Mapping[str, Sequence[MovingLoad]], solution: Solution) -> float:
    """The true bill at a solution's times and sizes."""
    bill = 0.0
    for name, own in draws.items():
        spans = [(solution(draw.start), solution(draw.end), solution(draw.load)) for draw in own]
        bill += sum(instance.energy_cost({name: load}, start, end) for start, end, load in spans)
        if name in instance.peak_prices:
            bill += instance.peak_prices[name] * _peak(spans)
    return bill


def _peak(spans: Sequence[tuple[float, float, float]]) -> float:
    jumps = sorted(jump for start, end, load in spans for jump in ((start, load), (end, -load)))
    lasting = (later - time > INSTANT for (time, _), (later, _) in pairwise(jumps))
    levels = accumulate(gain for _, gain in jumps)
    return max((level for level, lasts in zip(levels, lasting, strict=False) if lasts), default=0.0)
