"""A linear table with a short parabola at each corner, so that its slope is continuous."""

from functools import lru_cache

import numpy as np

from dynsched.problems.lookups import Lookup, Polynomial


@lru_cache(maxsize=64)
def with_rounded_corners(table: Lookup, width: float) -> Lookup:
    """Each parabola reaches `width` of the table's range to both sides, but never as far as the next."""
    gaps = np.diff(table.points)
    room = 0.45 * np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
    reaches = np.minimum(room, width * (table.points[-1] - table.points[0])).tolist()
    points: list[float] = []
    pieces: list[Polynomial] = [(*table.pieces[0], 0.0)]
    for number, (point, reach) in enumerate(zip(table.points, reaches, strict=True)):
        (_, before), (value, after) = table.pieces[number : number + 2]
        points += [point - reach, point + reach]
        pieces.append((value - before * reach, before, (after - before) / (4 * reach)))
        pieces.append((value + after * reach, after, 0.0))
    return Lookup(table.name, "quadratic", tuple(points), tuple(pieces))
