"""The steps between neighbouring values of each control. Each that is not zero is a move for the operator."""

import math

import numpy as np
from scipy import sparse

from dynsched.collocation.variable_index import VariableIndex
from dynsched.problems.arrays import Array, Indices, Mask


class Steps:
    """`matrix` maps the scaled vector w to the steps, as shares of each control's range or else of its scale.

    Those between phases, and those of a control with `values`, are not counted.
    """

    def __init__(self, index: VariableIndex, scale: Array) -> None:
        before: list[int] = []
        factors: list[float] = []
        self._shares = np.zeros(index.size)  # of the duration, for which each value holds
        for name, shape in index.shapes.items():
            where = index.slices[name]
            for number, control in enumerate(shape.keys[:-1]):
                is_within_a_phase = shape.kind != "constant" or shape.phases[number] == shape.phases[number + 1]
                if is_within_a_phase and not control.values:
                    span = control.high - control.low
                    before.append(where.start + number)
                    factors.append(scale[where.start] / span if 0 < span < math.inf else 1.0)
            middles = (shape.sites[1:] + shape.sites[:-1]) / 2
            self._shares[where] = np.diff(middles, prepend=0.0, append=1.0)
        self._before = np.array(before, dtype=int)
        self._factors = np.array(factors)
        rows = np.tile(np.arange(len(before)), 2)
        columns = np.append(self._before, self._before + 1)
        weights = np.append(-self._factors, self._factors)
        self.matrix = sparse.csr_array((weights, (rows, columns)), shape=(len(before), index.size))

    def __len__(self) -> int:
        return len(self._before)

    def levelled(self, w: Array, held: Mask) -> Array:
        """With the held steps exactly zero: each run of values that they join takes its mean."""
        run = self._runs(held)
        shares = np.where(self._shares > 0, self._shares, 1.0)
        means = np.bincount(run, shares * w) / np.bincount(run, shares)
        return np.where(np.bincount(run)[run] > 1, means[run], w)

    def distortion(self, w: Array, held: Mask) -> Array:
        """For each step, what holding it too would add to the squared distance from w's profile (Ward's criterion)."""
        run = self._runs(held)
        lengths = np.bincount(run, self._shares)
        left = lengths[run[self._before]]
        right = lengths[run[self._before + 1]]
        steps: Array = self.matrix @ self.levelled(w, held)
        distortions: Array = steps**2 * left * right / (left + right)
        return distortions

    def _runs(self, held: Mask) -> Indices:
        """A number for each entry of w, which those joined by held steps have in common."""
        starts_run = np.ones(len(self._shares), dtype=bool)
        starts_run[self._before[held] + 1] = False
        runs: Indices = np.cumsum(starts_run) - 1
        return runs
