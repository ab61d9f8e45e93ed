"""A linear model in whole numbers, for an engine that has no others.

Where every number of the model is a multiple of some tick, the grid is exact. Otherwise the ticks are very fine, each
variable stands for its real value rounded down, and each constraint is eased by what that rounding can move it. The
whole model is then a relaxation of the real one: its bound holds, and its solutions need retiming.
"""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import lru_cache

from dynsched.solvers.milp.model import Expr, LinearModel, Span, VariableKind

MOST_TICKS = 2**30
KEEPS_TO_THE_GRID = "limit_on_the_grid"  # a rule that, if any solution meets it, an equally good one on the grid does
_LARGEST_SUM = 2.0**56  # well inside the engine's 64 bits
_REAL: tuple[VariableKind, ...] = ("time", "amount")


@lru_cache(maxsize=65536)
def _denominator(number: float) -> int:
    """That of the simple fraction which a number stands for, as 3 for 0.3333333333333333; huge if there is none."""
    if not math.isfinite(number) or number == int(number):
        return 1
    fraction = Fraction(number).limit_denominator(10**6)
    if abs(fraction - number) <= 1e-11 * max(1.0, abs(number)):
        return fraction.denominator
    return 2**62


def common_scale(numbers: Iterable[float], most: float) -> int | None:
    """The least factor that makes all the numbers whole, if it is `most` or less."""
    scale = 1
    for number in set(numbers):
        scale = math.lcm(scale, _denominator(number))
        if scale > max(most, 1):
            return None
    return scale


class IntegerScaling:
    def __init__(self, model: LinearModel) -> None:
        self._model = model
        self._kinds = [variable.kind for variable in model.variables]
        ticks: dict[VariableKind, float] = {"count": 1, "binary": 1}
        self._eased: set[VariableKind] = set()
        for kind in _REAL:
            ends = (abs(end) for each in model.variables if each.kind == kind for end in (each.low, each.high))
            finest = MOST_TICKS / max(max(ends, default=1.0), 1e-9)
            numbers = set(self._numbers_beside(kind))
            scale = common_scale(numbers, finest)
            if scale is None or (kind == "time" and model.ties_durations):
                scale = None
                self._eased.add(kind)
            ticks[kind] = scale or 2.0 ** math.floor(math.log2(finest))
            if scale is not None and kind == "time":  # the longest tick, so that hours in seconds are still hours
                ticks[kind] /= math.gcd(*(round(each * scale) for each in numbers if math.isfinite(each))) or 1
        self.ticks = [ticks[kind] for kind in self._kinds]
        self.time_ticks = ticks["time"]
        self.exact_times = "time" not in self._eased
        self.domains = [self._domain(index) for index in range(len(self.ticks))]

    def _numbers_beside(self, kind: VariableKind) -> Iterator[float]:
        """The numbers that variables of this kind are added to or compared with."""
        model = self._model
        yield from (end for each in model.variables if each.kind == kind for end in (each.low, each.high))
        spans: list[Span] = [span for group in (*model.exclusive, *(g for g, _ in model.limited)) for span in group]
        sums = [
            (constraint.terms, constraint.low, constraint.high)
            for constraint in model.constraints
            if constraint.rule != KEEPS_TO_THE_GRID
        ]
        sums += [(edge.terms, edge.constant, 0.0) for span in spans for edge in (span.start, span.end)]
        for terms, low, high in sums:
            if any(self._kinds[index] == kind for index in terms):
                yield low
                yield high
                for index, weight in terms.items():
                    if self._kinds[index] not in _REAL:
                        yield weight
                    elif self._kinds[index] != kind or abs(weight) != 1:
                        yield math.pi  # a constraint that is no plain sum has its corners off every grid

    def _domain(self, index: int) -> tuple[int, int]:
        variable = self._model.variables[index]
        ticks = self.ticks[index]
        whole = math.floor if variable.kind in self._eased else round
        return whole(variable.low * ticks), whole(variable.high * ticks)

    def slack(self, terms: dict[int, float]) -> tuple[float, float]:
        """How far below and above its real value rounding the variables down can bring a sum."""
        moves = [weight / self.ticks[index] for index, weight in terms.items() if self._kinds[index] in self._eased]
        return sum(move for move in moves if move > 0), -sum(move for move in moves if move < 0)

    def whole(self, terms: dict[int, float], *, finely: bool = False) -> tuple[list[int], float, float]:
        """Whole weights for a sum, the factor by which they scale it, and the most that their rounding moves it."""
        weights = [weight / self.ticks[index] for index, weight in terms.items()]
        reach = [max(map(abs, self.domains[index])) for index in terms]
        most = _LARGEST_SUM / max(sum(abs(weight) * far for weight, far in zip(weights, reach, strict=True)), 1.0)
        finest = max((self.ticks[index] for index in terms), default=1)
        if factor := common_scale((weight * finest for weight in weights), min(most / finest, 1e9)):
            return [round(weight * finest * factor) for weight in weights], finest * factor, 0.0
        scale = 2.0 ** math.floor(math.log2(most))
        if not finely and finest > 1e3 and all(abs(w) == 1 for i, w in terms.items() if self._kinds[i] in _REAL):
            scale = finest  # keeps a precedence a precedence, which the engine propagates best
        whole = [round(weight * scale) for weight in weights]
        return whole, scale, sum(abs(w * scale - k) * far for w, k, far in zip(weights, whole, reach, strict=True))

    def constraint(self, terms: dict[int, float], low: float, high: float) -> tuple[list[int], float, float]:
        """Whole weights for the terms, and limits that every real solution meets."""
        whole, scale, error = self.whole(terms)
        below, above = self.slack(terms)
        return whole, _whole_above((low - below) * scale - error), -_whole_above(-(high + above) * scale - error)

    def in_ticks(self, time: Expr) -> tuple[dict[int, int], int]:
        """A time as whole weights and a constant. For an exact grid only."""
        weights = {index: round(weight * self.time_ticks / self.ticks[index]) for index, weight in time.terms.items()}
        return weights, round(time.constant * self.time_ticks)


def _whole_above(limit: float) -> float:
    if math.isfinite(limit):
        return math.ceil(limit - 1e-9 - 1e-12 * abs(limit))
    return limit
