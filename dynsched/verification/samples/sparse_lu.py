"""Many linear systems with one pattern of nonzeros, solved together. Each entry is an array over the systems."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from dynsched.problems.arrays import Array

Nonzeros = Mapping[tuple[int, int], Any]  # by row and column


class SparseLU:
    """Gaussian elimination on the diagonal, in the order that makes least fill. A zero pivot gives NaN."""

    def __init__(self, size: int, pattern: Collection[tuple[int, int]]) -> None:
        rows: dict[int, set[int]] = {number: set() for number in range(size)}
        columns: dict[int, set[int]] = {number: set() for number in range(size)}
        for row, column in pattern:
            if row != column:
                rows[row].add(column)
                columns[column].add(row)
        self._pivots: list[tuple[int, list[int], list[int]]] = []  # each with the rows below, and the columns beyond
        while rows:
            pivot = min(rows, key=lambda number: len(rows[number]) * len(columns[number]))  # Markowitz's rule
            below, beyond = columns.pop(pivot), rows.pop(pivot)
            self._pivots.append((pivot, sorted(below), sorted(beyond)))
            for row in below:
                rows[row] = (rows[row] | beyond) - {pivot, row}
            for column in beyond:
                columns[column] = (columns[column] | below) - {pivot, column}

    def factorised(self, entries: Nonzeros) -> Nonzeros:
        """Both triangles, with the inverse of each pivot."""
        factors = dict(entries)
        for pivot, below, beyond in self._pivots:
            inverse = factors[pivot, pivot] = np.divide(1.0, factors.get((pivot, pivot), 0.0))
            for row in below:
                factor = factors[row, pivot] = factors[row, pivot] * inverse
                for column in beyond:
                    factors[row, column] = factors.get((row, column), 0.0) - factor * factors[pivot, column]
        return factors

    def solve(self, factors: Nonzeros, sides: Array) -> None:
        """The solutions replace the right sides, which have a column for each system."""
        rows = list(sides)
        for pivot, below, _ in self._pivots:
            for row in below:
                rows[row] -= factors[row, pivot] * rows[pivot]
        for pivot, _, beyond in reversed(self._pivots):
            for column in beyond:
                rows[pivot] -= factors[pivot, column] * rows[column]
            rows[pivot] *= factors[pivot, pivot]
