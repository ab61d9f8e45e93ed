"""The search for the parameters under which a recipe comes off worst, for each of its limits."""

from itertools import product
from typing import NamedTuple

import numpy as np

from dynsched.problems.arrays import Array
from dynsched.verification.params import WORST_CASES as PARAMS
from dynsched.verification.samples.chains import Chain, ChainExcesses, Stop


class WorstCases(NamedTuple):
    """A column of `deviations` for each limit of a chain, and the excesses of all the limits in each.

    Further columns may follow: one in which the batch breaks down, and those that break a limit worst at some time.
    """

    deviations: Array
    excesses: ChainExcesses

    def failing(self, share: float = 1.0) -> list[int]:
        """The columns whose own limit is passed by this share of its tolerance, or which break down."""
        broken = np.flatnonzero(np.diagonal(self.excesses.amounts > share * self.excesses.allowed))
        columns: list[int] = np.union1d(broken, np.flatnonzero(self.excesses.breaks_down)).tolist()
        return columns


@np.errstate(invalid="ignore")  # a limit that lies in the past has no finite excess
def worst_cases(chain: Chain, reach: float, stop: Stop) -> WorstCases:
    """From a grid or the corners, and random points, each limit that may be broken climbs by a pattern search."""
    points = chain.inside(_first_points(len(chain.parameters)))
    found = chain.excesses(points, reach, stop)
    finite = np.where(np.isfinite(found.amounts), found.amounts, np.nan)
    least, highest = np.fmin.reduce(finite, axis=1), np.fmax.reduce(finite, axis=1)
    is_near = highest + PARAMS.hidden_share * (highest - least) > -found.allowed[:, 0]
    widths = {int(row): PARAMS.first_width for row in np.flatnonzero(is_near)}
    for _ in range(PARAMS.most_rounds):
        if not widths:
            break
        before = found.amounts.max(axis=1)
        starts = {row: points[:, found.amounts[row].argmax()] for row in widths}
        near = [_neighbours(starts[row], width, points, found.amounts[row]) for row, width in widths.items()]
        added = np.unique(chain.inside(np.hstack(near)), axis=1)
        points, found = np.hstack([points, added]), found.joined(chain.excesses(added, reach, stop))
        has_gained = found.amounts.max(axis=1) - before > PARAMS.least_gain * found.allowed[:, 0]
        moves = {row: np.abs(points[:, found.amounts[row].argmax()] - starts[row]).max() for row in widths}
        widths = {row: min(float(moves[row]), PARAMS.first_width) for row in widths if has_gained[row]}
    leaders = np.flatnonzero((found.leading > found.allowed).any(axis=0))
    columns = [*found.amounts.argmax(axis=1), *np.flatnonzero(found.breaks_down)[:1], *leaders]
    return _confirmed(WorstCases(points[:, columns], found.of(columns)), chain, reach, stop)


def _first_points(count: int) -> Array:
    random = np.random.default_rng(0)
    axes = np.hstack([np.eye(count), -np.eye(count)])
    for levels in (5, 3, 2):
        if levels**count <= PARAMS.most_grid_points:
            grid = np.transpose(list(product(np.linspace(-1, 1, levels), repeat=count)))
            break
    else:
        grid = random.choice([-1.0, 1.0], (count, PARAMS.most_grid_points))
    return np.hstack([grid, axes, random.uniform(-1, 1, (count, PARAMS.random_points))])


def _neighbours(start: Array, width: float, points: Array, amounts: Array) -> Array:
    """Steps along each axis, and along the slope of a plane through the nearest points."""
    count = len(start)
    lengths = width * np.array(PARAMS.step_shares)
    steps = [np.eye(count) * length for length in (*lengths, *-lengths)]
    known = np.flatnonzero(np.isfinite(amounts))
    nearest = known[np.argsort(np.linalg.norm(points[:, known] - start[:, None], axis=0))[: 4 * count]]
    slope = np.linalg.lstsq(np.c_[points[:, nearest].T, np.ones(len(nearest))], amounts[nearest])[0][:-1]
    if slope.any():
        steps.append(np.outer(slope / np.linalg.norm(slope), [*lengths, 2 * width, 4 * width, 1e3]))
        steps.append(2 * np.sign(slope)[:, None])
    neighbours: Array = start[:, None] + np.hstack(steps)
    return neighbours


def _confirmed(worst: WorstCases, chain: Chain, reach: float, stop: Stop) -> WorstCases:
    """The usual replay decides where an excess lies near its tolerance."""
    amounts, allowed, breaks_down, _ = worst.excesses
    own = np.diagonal(amounts)
    doubtful = np.flatnonzero(np.abs(own - allowed[:, 0]) < PARAMS.doubt * allowed[:, 0])
    if len(doubtful):
        points, places = np.unique(worst.deviations[:, doubtful], axis=1, return_inverse=True)
        again = chain.excesses(points, reach, stop, one_by_one=True)
        amounts[:, doubtful], breaks_down[doubtful] = again.amounts[:, places], again.breaks_down[places]
    return worst
