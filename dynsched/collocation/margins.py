"""Back-off margins: how far the NLP stays inside each limit, so that the replay keeps it between the points too."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from dynsched.collocation.model import BatchModel
from dynsched.problems.arrays import Array
from dynsched.problems.expressions import Condition
from dynsched.verification.replay import Excess, Replay

NOTICED = 0.5  # of the verifier's tolerance: a limit passed by more is tightened along with those that are broken


@dataclass(frozen=True)
class Margins:
    """By label and condition, in the user's units. An inequality is tightened, and an equation's target is moved."""

    of: Mapping[tuple[str, Condition], Excess] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.of)

    def widened(self, simulated: Replay, factor: float = 1.0, most: float = math.inf) -> "Margins":
        """With each limit that the replay passes tightened by `factor` times its excess, or `most` tolerances."""
        margins = dict(self.of)
        for excess in simulated.excesses:
            key = (excess.label, excess.condition)
            equation = excess.condition.sense == "=="
            if (abs(excess.amount) if equation else excess.amount) > NOTICED * excess.allowed:
                before = margins[key].amount if key in margins else 0.0
                counted = min(excess.amount, most * excess.allowed) if excess.allowed else excess.amount
                added = excess.amount if equation else factor * counted
                margins[key] = excess._replace(amount=before + added)
        return Margins(margins)

    def bounds(self, model: BatchModel) -> tuple[Array, Array, Array, Array]:
        """The model's lower and upper bounds on w, and then on g, with the margins taken off."""
        lower, upper = model.lower.copy(), model.upper.copy()
        g_lower = model.g_lower.copy()
        g_upper = model.g_upper.copy()
        for margin in self.of.values():
            if margin.state is not None:
                part = model.index.slices[margin.state]
                if margin.condition.left == margin.state:
                    upper[part] -= margin.amount / model.scale[part]
                else:
                    lower[part] += margin.amount / model.scale[part]
        for limit, rows in model.limit_rows:
            if limit.condition and (found := self.of.get((limit.label, limit.condition))):
                # The batch's first instant is often given, and then no margin could be kept there.
                shift = np.where(limit.instants > 0, found.amount / limit.size, 0.0)
                g_lower[rows] -= shift
                g_upper[rows] -= shift
        return lower, upper, g_lower, g_upper
