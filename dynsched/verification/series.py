"""Any expression of a process along a whole trajectory."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from dynsched.problems.arrays import Array
from dynsched.problems.expressions import WHEN, Call, Node, evaluate, names_in
from dynsched.problems.flat import FlatProcess
from dynsched.verification.arithmetic import VECTOR, despite_overflow


class Series:
    """Where an expression is undefined it is NaN.

    `values` may hold a definition's values, as those of a discontinuity in a replay. If it does not say which phase
    runs, the times do.
    """

    def __init__(self, process: FlatProcess, values: Mapping[str, Any]) -> None:
        self._values = {**process.parameters, **values}
        self._shape = np.shape(values["t"])
        if process.has_phases and process.phase_names[0] not in values:
            phases = sum((values["t"] > values[end] for end in process.phase_ends[:-1]), np.zeros(self._shape))
            self._values |= {name: 1.0 * (phases == number) for number, name in enumerate(process.phase_names)}
        self._definitions = {name: tree for name, tree in process.definitions.items() if name not in values}
        self._peaks = process.peaks
        self._too_large: set[str] = set()  # definitions that no float can hold
        for name, tree in self._definitions.items():
            if name in process.live:  # in the other phases it may be anything
                with np.errstate(all="ignore"):
                    values_if_live = evaluate(tree, self._values, VECTOR)
                self._values[name] = np.where(self(process.live[name]), values_if_live, np.nan)
                continue
            self._values[name] = self._evaluate(tree)
            if np.isinf(self._values[name]).any():
                self._too_large.add(name)

    def __call__(self, node: Node) -> Array:
        return np.zeros(self._shape) + self._evaluate(node)  # type: ignore[no-any-return]

    def _evaluate(self, node: Node) -> Any:
        if not self._too_large or not names_in(node) & self._too_large:
            with suppress(FloatingPointError), np.errstate(all="ignore", over="raise"):
                return evaluate(node, self._values, VECTOR)
        columns = {name: np.broadcast_to(value, self._shape).ravel().tolist() for name, value in self._values.items()}
        instants = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
        anew = {name: tree for name, tree in self._definitions.items() if name not in self._peaks}
        return np.reshape([despite_overflow(node, each, anew) for each in instants], self._shape)

    def size(self, node: Node) -> float:
        """The largest magnitude among the terms of a sum, so that `x - y` is measured against x and y."""
        if isinstance(node, Call) and node.function in ("+", "-", "neg", "abs", "min", "max"):
            return max(map(self.size, node.arguments))
        if isinstance(node, Call) and node.function == WHEN and self(node.arguments[0]).all():
            return self.size(node.arguments[1])
        values = np.abs(self(node))
        return float(values.max(initial=0.0, where=np.isfinite(values)))
