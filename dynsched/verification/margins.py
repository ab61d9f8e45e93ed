"""The room that a replay leaves at each limit of its process."""

import math
import re
from collections.abc import Callable, Hashable, Iterable
from itertools import accumulate
from typing import Literal, NamedTuple

import numpy as np

from dynsched.problems.arrays import Mask
from dynsched.problems.expressions import Condition, Node
from dynsched.problems.flat import FlatProcess, in_phase
from dynsched.problems.spelling import spelled
from dynsched.verification.replay import Excess, Replay

LimitKind = Literal["bound", "path", "final"]
_COMPARISON = re.compile("[<>]=?|==")


class Limit(NamedTuple):
    """A condition, read as `quantity sense level`. A `bound` is the `min` or `max` of a state or an algebraic."""

    condition: Condition
    kind: LimitKind
    phase: str | None  # the one in which it holds, or at whose end
    name: str  # of the quantity, in the user's words
    quantity: Node
    sense: Literal["<=", ">=", "=="]
    level: Node
    unit: str | None

    @property
    def text(self) -> str:
        """As the user wrote it. For a range, it also says which entry is meant."""
        return self.condition.text + self.condition.where.removesuffix(f" of the phase {self.phase}")


class Margin(NamedTuple):
    """A limit at the `time` when it leaves least `room`, in its own units. The numbers are NaN if that is unknown.

    The room is negative beyond the limit, and so for an equation that is off in either direction.
    """

    limit: Limit
    room: float = math.nan
    time: float = math.nan
    value: float = math.nan  # of the quantity
    level: float = math.nan
    tolerance: float = math.nan  # the verifier's

    @property
    def holds(self) -> bool:
        return self.room >= -self.tolerance

    @property
    def is_active(self) -> bool:
        """The verifier cannot tell the room from none."""
        return abs(self.room) <= self.tolerance


def limits_of(process: FlatProcess) -> list[Limit]:
    """The bounds, then the path conditions, then the final ones."""
    conditions: dict[LimitKind, Iterable[Condition]] = {
        "bound": (condition for _, condition in process.limits()),
        "path": process.path,
        "final": process.final,
    }
    return [_limit(condition, kind, process) for kind, each in conditions.items() for condition in each]


def margins_of(found: Replay) -> list[Margin]:
    """One for each of `limits_of`, even if the batch broke down. So those of two replays can be paired."""
    # The same condition may stand in path and in final.
    excesses = {(each.condition, each.is_final): each for each in found.true_excesses}
    margins = []
    for limit in limits_of(found.process):
        excess = excesses.get((limit.condition, limit.kind == "final"))
        margins.append(Margin(limit) if excess is None else _margin(limit, excess, found))
    return margins


def tightest(margins: Iterable[Margin], key: Callable[[Limit], Hashable] = lambda limit: limit) -> list[Margin]:
    """The least margin of each limit, or of those with the same `key`. One that is unknown is the least."""
    least: dict[Hashable, Margin] = {}
    for margin in margins:
        group = key(margin.limit)
        if group not in least or _comfort(margin) < _comfort(least[group]):
            least[group] = margin
    return list(least.values())


def _comfort(margin: Margin) -> tuple[bool, float]:
    """Tolerances differ, so one that is broken need not have the least room."""
    return margin.holds, -math.inf if math.isnan(margin.room) else margin.room


def samples_under(limit: Limit, found: Replay) -> Mask:
    """Those of the phases that the limit belongs to."""
    if limit.condition.phases is None:
        return np.ones(len(found.times), dtype=bool)
    within: Mask = np.any([found.values[in_phase(phase)] for phase in limit.condition.phases], axis=0)
    return within


def _margin(limit: Limit, excess: Excess, found: Replay) -> Margin:
    assert found.series is not None
    condition = limit.condition
    samples = np.flatnonzero(samples_under(limit, found) & (found.times == excess.time))
    sample = samples[-1]
    if limit.kind != "final":  # it holds on both sides of a jump
        differences = (found.series(condition.left) - found.series(condition.right))[samples]
        sample = samples[np.argmin(np.abs(differences - excess.amount))]
    level = float(found.series(limit.level)[sample])
    value = level + excess.amount if limit.quantity is condition.left else level - excess.amount
    room = -abs(excess.amount) if limit.sense == "==" else -excess.amount
    return Margin(limit, room + 0.0, excess.time, value, level, excess.allowed)


def _limit(condition: Condition, kind: LimitKind, process: FlatProcess) -> Limit:
    """The quantity is the side that varies more, or else the one that was written first."""
    written, comparisons = _split(condition.text)
    is_turned = any(each.startswith(">") for each in comparisons)
    first, second = (condition.right, condition.left) if is_turned else (condition.left, condition.right)
    is_first = _variability(first, process) >= _variability(second, process)
    quantity, level = (first, second) if is_first else (second, first)
    if isinstance(quantity, str) and (quantity in process.variables or quantity in process.written_definitions):
        name = quantity
    elif len(written) == 2:
        name = written[0 if is_first else 1]
    elif len(written) == 3 and not _variability(level, process):
        name = written[1]
    else:
        name = spelled(quantity)
    sense: Literal["<=", ">=", "=="] = condition.sense
    if sense == "<=" and quantity is not condition.left:
        sense = ">="
    phase = ", ".join(process.phases[number].name for number in condition.phases or ())
    variable = process.variables.get(name)
    return Limit(condition, kind, phase or None, name, quantity, sense, level, variable.unit if variable else None)


def _variability(side: Node, process: FlatProcess) -> int:
    used = process.depends_on(side)
    ranks = (process.chosen, process.changing, {*process.integrated, *process.controls})
    return max((rank for rank, names in enumerate(ranks, 1) if used & names), default=0)


def _split(text: str) -> tuple[list[str], list[str]]:
    """The sides of a condition's text, and the comparisons between them. Those within brackets belong to switches."""
    depths = list(accumulate((letter in "([") - (letter in ")]") for letter in text))
    comparisons = [each for each in _COMPARISON.finditer(text) if not depths[each.start()]]
    starts = [0, *(each.end() for each in comparisons)]
    ends = [*(each.start() for each in comparisons), len(text)]
    sides = [text[start:end].strip() for start, end in zip(starts, ends, strict=True)]
    return sides, [each.group() for each in comparisons]
