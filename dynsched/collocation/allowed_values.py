"""The variables of a batch NLP that may take only some values."""

import numpy as np

from dynsched.collocation.variable_index import VariableIndex
from dynsched.problems.arrays import Array


class AllowedValues:
    """`places` are their positions in the scaled vector w, and `sites` their shares of the mesh. All else is scaled."""

    def __init__(self, index: VariableIndex, scale: Array) -> None:
        places, sites = [], []
        self.values: list[Array] = []
        self._lengths: list[float] = []
        self._runs: list[tuple[str, int]] = []  # the control and the phase of each
        for name, shape in index.shapes.items():
            for number, control in enumerate(shape.keys):
                if control.values and len(control.values) > 1:
                    places.append(index.slices[name].start + number)
                    sites.append(shape.sites[number])
                    self.values.append(np.array(control.values) / scale[places[-1]])
                    self._lengths.append(shape.knots[number + 1] - shape.knots[number])
                    self._runs.append((name, int(shape.phases[number])))
        self.places = np.array(places, dtype=int)
        self.sites = np.array(sites)
        self.lowest = np.array([each[0] for each in self.values])
        self.highest = np.array([each[-1] for each in self.values])

    def __len__(self) -> int:
        return len(self.places)

    def around(self, w: Array) -> tuple[Array, Array, Array]:
        """For each, the values below and above it, and its share of the way between them."""
        pairs = []
        for values, value in zip(self.values, w[self.places], strict=True):
            above = min(max(int(np.searchsorted(values, value)), 1), len(values) - 1)
            pairs.append(values[above - 1 : above + 1])
        below, above_all = np.reshape(pairs, (-1, 2)).T
        return below, above_all, (w[self.places] - below) / (above_all - below)

    def nearest(self, w: Array) -> Array:
        below, above, shares = self.around(w)
        return np.where(shares > 0.5, above, below)

    def sum_up_rounded(self, w: Array) -> Array:
        """Values that keep each control's integral nearest to that of w, from the start of its phase on."""
        rounded = np.empty(len(self))
        owed: dict[tuple[str, int], float] = {}
        for number, (values, length, run) in enumerate(zip(self.values, self._lengths, self._runs, strict=True)):
            wanted = w[self.places[number]] + owed.get(run, 0.0) / length
            rounded[number] = values[np.argmin(np.abs(values - wanted))]
            owed[run] = (wanted - rounded[number]) * length
        return rounded
