"""The joint confidence region, in the coordinates in which the sum of squares is closest to a quadratic."""

import logging
from collections.abc import Sequence

import numpy as np

from dynsched.fitting.covariance import Covariance
from dynsched.fitting.params import FITTING
from dynsched.fitting.residuals import Evaluation, Residuals
from dynsched.problems.arrays import Array
from dynsched.problems.base import Limits
from dynsched.problems.uncertainty import ConfidenceRegion
from dynsched.solvers.run import Run, StoppedError

log = logging.getLogger(__name__)


def confidence_region(
    residuals: Residuals, point: Evaluation, covariance: Covariance, numbers: list[int], run: Run
) -> ConfidenceRegion:
    """Of the unknowns with these `numbers`, whatever the others are."""
    unknowns = {number: residuals.unknowns[number] for number in numbers}
    radius = covariance.radius(len(numbers))
    # Each leads to the point of the ellipsoid at which one unknown is largest.
    moves = radius * covariance.matrix[numbers] / covariance.errors[numbers, None]
    positive = [number for number in numbers if point.values[number] > 0]
    try:
        logarithmic = _straightening(point, *_bends(residuals, point, moves, run), positive)
    except StoppedError:
        log.warning("Time ran out, so the confidence region takes the logarithm of every positive unknown.")
        logarithmic = set(positive)
    return ConfidenceRegion(
        values={each.name: float(point.values[number]) for number, each in unknowns.items()},
        errors={each.name: float(covariance.errors[number]) for number, each in unknowns.items()},
        correlation=covariance.correlation(numbers).tolist(),
        radius=radius,
        logarithmic=[each.name for number, each in unknowns.items() if number in logarithmic],
        bounds={each.name: each.bounds for each in unknowns.values() if each.bounds != Limits()},
    )


def _bends(residuals: Residuals, point: Evaluation, moves: Array, run: Run) -> tuple[Array, Array]:
    """The moves that can be integrated, and the second derivative of the residuals along each."""
    kept, bends = [], []
    for move in moves:
        # The step is short enough for every sign to stay.
        shares = np.abs(move) / np.where(point.values == 0, np.inf, np.abs(point.values))
        step = FITTING.curvature_step / max(shares.max(), 1.0)
        if (there := residuals.at(point.values + step * move, FITTING.rough, run)) is not None:
            kept.append(move)
            bends.append((there.jacobian - point.jacobian) @ move / step)
    return np.reshape(kept, (-1, len(point.values))), np.reshape(bends, (-1, len(point.residuals)))


def _straightening(point: Evaluation, moves: Array, bends: Array, candidates: Sequence[int]) -> set[int]:
    """The unknowns whose logarithms leave the residuals least bent. One at a time is changed, while that helps.

    A straight line in the logarithm of x bends by its move squared over x, which the Jacobian passes on.
    """
    added = {each: np.outer(moves[:, each] ** 2 / point.values[each], point.jacobian[:, each]) for each in candidates}

    def bending(chosen: set[int]) -> float:
        return float(np.linalg.norm(bends + sum(added[each] for each in sorted(chosen))))

    def improved(chosen: set[int]) -> set[int]:
        while (best := min([chosen, *(chosen ^ {each} for each in candidates)], key=bending)) is not chosen:
            chosen = best
        return chosen

    # Two unknowns with a fixed product are straight only if both change, so the search begins from both ends.
    return min(improved(set()), improved(set(candidates)), key=bending)
