"""CasADi's interpolants as lookup tables."""

import math
import struct
from collections.abc import Sequence
from itertools import pairwise, product
from typing import Any

import numpy as np

from dynsched.problems.conversion.writing import UsableNames
from dynsched.problems.expressions import Node, call, in_pairs
from dynsched.problems.lookups import Lookup
from dynsched.problems.scalars import SCALAR

MOST_TABLES = 200  # for one interpolant of several arguments
REACH = 100.0  # widths of the grid. CasADi extends a linear interpolant beyond its ends, and a table stays level
_KINDS = {"LinearInterpolant": "linear", "BSplineInterpolant": "cubic"}


class Interpolants:
    """One of several arguments is a sum of products of tables, as a spline on a grid is."""

    def __init__(self, names: UsableNames) -> None:
        self.tables: dict[str, dict[str, Any]] = {}
        self._names = names
        self._known: dict[tuple[Any, ...], str] = {}

    def trees(self, function: Any, arguments: Sequence[Node]) -> list[Node] | None:
        """For each output, if the function is an interpolant that tables can stand for."""
        kind = _KINDS.get(function.class_name())
        grids = _grids_of(function) if kind and function.n_in() == 1 else []
        if kind is None or len(grids) != len(arguments) or not _is_small(grids) or not _agrees(function, grids, kind):
            return None
        if kind == "linear":
            grids = [[x[0] - REACH * (x[-1] - x[0]), *x, x[-1] + REACH * (x[-1] - x[0])] for x in grids]
        values = _values_on(function, grids)

        def tree(values: Any, axis: int) -> Node:
            def table(y: Any, suffix: str) -> Node:
                return call(self._table(function.name() + suffix, grids[axis], y.tolist(), kind), arguments[axis])

            if values.ndim == 1:
                return table(values, "")
            weights = (table(each, "_weight") for each in np.eye(len(values)))
            return in_pairs("+", [call("*", w, tree(each, axis + 1)) for w, each in zip(weights, values, strict=True)])

        return [tree(values[..., output], 0) for output in range(values.shape[-1])]

    def _table(self, name: str, x: list[float], y: list[float], kind: str) -> str:
        if (key := (*x, *y, kind)) not in self._known:
            self._known[key] = self._names.new(f"{name}_table")
            self.tables[self._known[key]] = {"x": x, "y": y, "interpolation": kind}
        return self._known[key]


def _is_small(grids: list[list[float]]) -> bool:
    return math.prod(map(len, grids[:-1])) <= MOST_TABLES


def _values_on(function: Any, grids: list[list[float]]) -> Any:
    """Its last axis is that of the outputs."""
    points = np.array(list(product(*grids))).T
    return np.array(function.map(points.shape[1])(points)).T.reshape(*map(len, grids), -1)


def _agrees(function: Any, grids: list[list[float]], kind: str) -> bool:
    """A B-spline may have another degree, or smooth its data. So tables are held against it along each axis."""
    for axis, x in enumerate(grids):
        between = [one + 0.4142 * (other - one) for one, other in pairwise(x)]
        lines = ([points if n == axis else [float(np.mean(g))] for n, g in enumerate(grids)] for points in (x, between))
        at_points, expected = (_values_on(function, each).reshape(len(each[axis]), -1).T for each in lines)
        for y, values in zip(at_points, expected, strict=True):
            table = SCALAR[Lookup.through("", x, y.tolist(), kind)]
            if np.abs(np.array(list(map(table, between))) - values).max() > 1e-8 * np.abs(y).max():
                return False
    return True


def _grids_of(function: Any) -> list[list[float]]:
    """CasADi shows them only in a function's serialised form, which has two letters for each byte."""
    letters = np.frombuffer(function.serialize({"debug": True}).encode(), np.uint8) - ord("a")
    data = (letters[0::2] + 16 * letters[1::2]).tobytes()

    def vector(label: bytes, code: str) -> list[Any]:
        """Its length and each of its entries are a tag and eight bytes."""
        start = data.index(label + b"VJ") + len(label) + 2
        (count,) = struct.unpack_from("=q", data, start)
        return [struct.unpack_from(f"=x{code}", data, start + 8 + 9 * number)[0] for number in range(count)]

    try:
        points, offsets = vector(b"Interpolant::grid", "d"), vector(b"Interpolant::offset", "q")
    except (ValueError, struct.error):
        return []
    return [points[start:end] for start, end in pairwise(offsets)]
