"""A function of the time that can only be called, as a lookup table."""

from collections.abc import Callable, Iterable
from itertools import groupby, pairwise
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from dynsched.problems.processes import MAX_POINTS

FIRST_INTERVALS = 256  # a pulse that is narrower than one of these may be missed
CUBIC_INTERVALS = (32, 128, 512)
CUBIC_TOLERANCE = 1e-7  # of the function's range, as are the next two
EXACT = 1e-9  # which straight lines reach with few points if the function is made of them
ROUGH = 1e-5
NARROWEST = 1e-11  # of the span: a change within it is a jump

TablePoint = tuple[float, float]


def grid(since: float, until: float, landmarks: Iterable[float]) -> list[float]:
    """Times just within the ends. They miss round numbers, at which a function may take a value of its own."""
    edges = [since, *sorted(each for each in landmarks if since < each < until), until]
    shares = (np.arange(FIRST_INTERVALS) + 0.4142) / FIRST_INTERVALS
    margin = NARROWEST * (until - since)
    between = (one + 0.4142 * (other - one) for one, other in pairwise(edges))
    return sorted({since + margin, *(since + shares * (until - since)).tolist(), *between, until - margin})


def rounded(time: float, span: float) -> float:
    """The round number at which a bisection has probably been aiming."""
    return round(time, 8 - int(np.floor(np.log10(span))))


def table_of(function: Callable[[float], float], times: list[float]) -> dict[str, Any] | None:
    """The keys of a table that spans the times, if the function is regular enough to have one."""
    points = [(time, function(time)) for time in times]
    size = float(np.ptp([value for _, value in points]))
    is_a_line = all(_miss(points[0], each, points[-1]) <= EXACT * size for each in points)
    smooth = None if is_a_line else _cubic(function, points, CUBIC_TOLERANCE * size)
    return smooth or _straight(function, points, EXACT * size) or _straight(function, points, ROUGH * size)


def _cubic(function: Callable[[float], float], points: list[TablePoint], tolerance: float) -> dict[str, Any] | None:
    times, values = np.transpose(points)
    for count in CUBIC_INTERVALS:
        x = np.linspace(times[0], times[-1], count + 1).tolist()
        y = list(map(function, x))
        if np.abs(CubicSpline(x, y)(times) - values).max() <= tolerance:
            return {"x": [rounded(each, x[-1] - x[0]) for each in x], "y": y, "interpolation": "cubic"}
    return None


def _straight(function: Callable[[float], float], points: list[TablePoint], tolerance: float) -> dict[str, Any] | None:
    """By bisection of each interval in which the function is no straight line."""
    span = points[-1][0] - points[0][0]
    done, pending = points[:1], points[:0:-1]
    while pending:
        if len(done) + len(pending) > MAX_POINTS:
            return None
        (since, _), (until, _) = done[-1], pending[-1]
        time = since + 0.4142 * (until - since)
        if until - since > NARROWEST * span and _miss(done[-1], (time, function(time)), pending[-1]) > tolerance:
            pending.append((time, function(time)))
        else:
            done.append(pending.pop())
    return _keys_of(_corners(done, tolerance), span)


def _miss(first: TablePoint, middle: TablePoint, last: TablePoint) -> float:
    """How far the middle point lies off the line through the others."""
    share = (middle[0] - first[0]) / (last[0] - first[0])
    return abs(first[1] + share * (last[1] - first[1]) - middle[1])


def _corners(points: list[TablePoint], tolerance: float) -> list[TablePoint]:
    """By the algorithm of Douglas and Peucker."""
    kept, pending = [points[0]], [(0, len(points) - 1)]
    while pending:
        first, last = pending.pop()
        misses = ((_miss(points[first], points[each], points[last]), each) for each in range(first + 1, last))
        miss, worst = max(misses, default=(0.0, 0))
        if miss > tolerance:
            pending += [(worst, last), (first, worst)]
        else:
            kept.append(points[last])
    return kept


def _keys_of(points: list[TablePoint], span: float) -> dict[str, Any]:
    pieces = [(one, other) for one, other in pairwise(points) if other[0] - one[0] > NARROWEST * span]
    if all(one[1] == other[1] for one, other in pieces):
        steps = {rounded(time, span): value for time, value in points}
        return {"x": list(steps), "y": list(steps.values()), "interpolation": "constant"}
    size = np.ptp([value for _, value in points])
    merged: list[TablePoint] = []
    for time, group in groupby(points, key=lambda point: rounded(point[0], span)):
        close = list(group)
        is_a_jump = abs(close[0][1] - close[-1][1]) > ROUGH * size
        merged += close if is_a_jump else [(time, close[0][1])]
    return {"x": [time for time, _ in merged], "y": [value for _, value in merged]}
