"""What the Jacobian at a minimum says: which unknowns the records fix, and how well."""

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import fdtri, stdtrit

from dynsched.fitting.params import FITTING
from dynsched.fitting.residuals import Evaluation, Residuals
from dynsched.problems.arrays import Array, Mask


def has_effect(residuals: Residuals, point: Evaluation) -> Mask:
    """Whether a change of each unknown by its own size, or by that of its guess, moves the model."""
    sizes = np.maximum(np.abs(point.values), np.abs(residuals.guess))
    sizes = np.where(residuals.guess == 0, np.maximum(sizes, 1.0), sizes)
    moves: Mask = point.slopes * sizes > FITTING.no_effect * max(residuals.data_size, point.sum_of_squares**0.5)
    return moves


class Covariance:
    """`matrix` is S / (n - p) times the inverse of J'J, over the directions that the records see.

    Its entries mean something only for the unknowns that are `is_fixed`. Each of `groups` has unknowns that can make up
    for one another, with the number of their combinations that are fixed. Unknowns `on_bound` count as known.
    """

    def __init__(self, residuals: Residuals, point: Evaluation, on_bound: Mask | None = None) -> None:
        count = len(point.values)
        self.has_effect = has_effect(residuals, point)
        self.on_bound = np.zeros(count, dtype=bool) if on_bound is None else on_bound
        columns = np.flatnonzero(self.has_effect & ~self.on_bound)
        lengths = point.slopes[columns]
        _, singular, directions = np.linalg.svd(point.jacobian[:, columns] / lengths, full_matrices=False)
        is_seen = singular > FITTING.collinear * singular.max(initial=0.0)
        self.degrees_of_freedom = len(point.residuals) - int(is_seen.sum())
        self.variance = point.sum_of_squares / self.degrees_of_freedom if self.degrees_of_freedom else 0.0
        root = directions[is_seen] / singular[is_seen, None] / lengths
        self._inverse = np.zeros((count, count))
        self._inverse[np.ix_(columns, columns)] = root.T @ root
        self.matrix = self.variance * self._inverse
        unseen = directions[~is_seen].T @ directions[~is_seen]
        is_involved = np.diag(unseen) > FITTING.involved**2
        self.is_fixed = np.zeros(count, dtype=bool)
        self.is_fixed[columns[~is_involved]] = True
        unseen, involved = unseen[np.ix_(is_involved, is_involved)], columns[is_involved]
        group_count, labels = connected_components(np.abs(unseen) > FITTING.involved**2)
        self.groups: list[tuple[list[int], int]] = []
        for members in (labels == label for label in range(group_count)):
            fixed = int(members.sum()) - round(np.diag(unseen)[members].sum())
            self.groups.append((involved[members].tolist(), fixed))

    @property
    def spare(self) -> Mask:
        """The last of each group. If they are known, the records mostly fix the others."""
        numbers = [each for members, fixed in self.groups for each in members[fixed:]]
        return np.isin(np.arange(len(self.is_fixed)), numbers)

    @property
    def has_error(self) -> Mask:
        """With as many unknowns as values, nothing shows the size of the noise."""
        return self.is_fixed & (self.degrees_of_freedom > 0)

    @property
    def errors(self) -> Array:
        errors: Array = np.sqrt(np.diag(self.matrix))
        return errors

    def correlation(self, numbers: list[int]) -> Array:
        """It does not depend on the variance, so it exists for records without noise too."""
        block = self._inverse[np.ix_(numbers, numbers)]
        sizes = np.sqrt(np.diag(block))
        matrix: Array = np.clip(block / np.outer(sizes, sizes), -1.0, 1.0)
        np.fill_diagonal(matrix, 1.0)
        return (matrix + matrix.T) / 2

    @property
    def students_t(self) -> float:
        """Half the width of a linear interval, in errors."""
        return float(stdtrit(self.degrees_of_freedom, (1 + FITTING.confidence) / 2))

    def radius(self, count: int) -> float:
        """Of the joint region of so many unknowns, in errors."""
        return float(np.sqrt(count * fdtri(count, self.degrees_of_freedom, FITTING.confidence)))
