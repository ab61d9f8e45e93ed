"""Which combination of some unknowns the records fix, where they fix none of them alone."""

from collections.abc import Sequence

import numpy as np

from dynsched.fitting.params import FITTING
from dynsched.fitting.residuals import Evaluation, Residuals
from dynsched.problems.arrays import Array
from dynsched.solvers.run import Run


@np.errstate(all="ignore")
def fixed_combination(residuals: Residuals, point: Evaluation, members: Sequence[int], run: Run) -> str | None:
    """Such as `k1 + k3 = 12.85`, if it is a sum or a product of powers. There must be just one.

    At one point the two forms look alike. So each is tried, by a move that keeps it the same.
    """
    names = [residuals.unknowns[number].key for number in members]
    values, columns = point.values[members], point.jacobian[:, members]
    weights = columns[:, 0] @ columns / (columns[:, 0] @ columns[:, 0])
    # The product comes first: where the unknowns have grown without end, a fixed ratio also looks like a difference.
    if (values > 0).all():
        powers = weights * values / values[0]
        factors = np.exp(_along_a_sum(np.ones(len(values)), powers) - 1)
        if _keeps_the_model(residuals, point, members, values * factors, run):
            powers = np.array([float(f"{power:.4g}") for power in powers])
            return f"{_product(names, powers)} = {np.exp(powers @ np.log(values)):.6g}"
    if _keeps_the_model(residuals, point, members, _along_a_sum(values, weights), run):
        return f"{_sum(names, weights)} = {weights @ values:.6g}"
    return None


def grow_without_end(residuals: Residuals, point: Evaluation, members: Sequence[int], run: Run) -> bool:
    """Whether larger values in the same ratios fit as well, and those of the guesses' size fit worse."""
    values = point.values[members]
    back = np.abs(residuals.guess[members]).max() / np.abs(values).max()
    if not 0 < back < 1 or not _keeps_the_model(residuals, point, members, values * (1 + FITTING.trial_move), run):
        return False
    smaller = point.values.copy()
    smaller[members] *= back
    there = residuals.at(smaller, point.precision, run)
    return there is not None and there.sum_of_squares > point.sum_of_squares * (1 + FITTING.same_minimum)


def _along_a_sum(values: Array, weights: Array) -> Array:
    """Other values with the same weighted sum. The largest term gives way to all the others."""
    largest = int(np.argmax(np.abs(weights * values)))
    move = np.full(len(values), FITTING.trial_move * abs(weights[largest] * values[largest]) / (len(values) - 1))
    move[largest] *= 1 - len(values)
    moved: Array = values + move / weights
    return moved


def _keeps_the_model(residuals: Residuals, point: Evaluation, members: Sequence[int], moved: Array, run: Run) -> bool:
    values = point.values.copy()
    values[members] = moved
    if (there := residuals.at(values, point.precision, run)) is None:
        return False
    # The wrong form would be off by about the square of the move.
    one_alone = np.max(point.slopes[members] * np.abs(moved - point.values[members]))
    return bool(np.linalg.norm(there.residuals - point.residuals) < FITTING.involved * one_alone)


def _sum(names: Sequence[str], weights: Array) -> str:
    terms = (
        f"{'-' if weight < 0 else '+'} {abs(weight):.4g} * {name}" for name, weight in zip(names, weights, strict=True)
    )
    return " ".join(terms).replace(" 1 * ", " ").removeprefix("+ ")


def _product(names: Sequence[str], powers: Array) -> str:
    factors = (
        f"{'/' if power < 0 else '*'} {name}" + ("" if abs(power) == 1 else f"^{abs(power):g}")
        for name, power in zip(names, powers, strict=True)
    )
    return " ".join(factors).removeprefix("* ")
