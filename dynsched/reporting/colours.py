"""Colours for products that stay apart, however many there are."""

from functools import cache
from itertools import product

import numpy as np
from numpy.typing import NDArray

Colour = tuple[float, float, float]
GREY: Colour = (0.45, 0.45, 0.45)
MOST_COLOURS = 64  # no eye tells more apart, so further products repeat them
LIGHTNESS = (0.36, 0.9)  # in Oklab: darker ones look black, and lighter ones fade into the page
MOST_CHROMA = 0.21  # beyond it, colours glare
_FIRST = ("1f77b4", "ff7f0e", "2ca02c", "d62728", "9467bd", "8c564b", "e377c2", "bcbd22", "17becf")
# Björn Ottosson's Oklab, in which distance is about what the eye sees.
_TO_CONES = ((0.41222, 0.53633, 0.05145), (0.21190, 0.68070, 0.10740), (0.08830, 0.28172, 0.62998))
_TO_OKLAB = ((0.21045, 0.79362, -0.00407), (1.97800, -2.42859, 0.45059), (0.02590, 0.78277, -0.80868))


def distinct_colours(count: int) -> list[Colour]:
    palette = _palette(min(max(count, len(_FIRST)), MOST_COLOURS))
    return [palette[number % len(palette)] for number in range(count)]


@cache
def _palette(count: int) -> list[Colour]:
    """After the first ones, each is the farthest from all before it, and from the greys of the chart."""
    palette = [(red / 255, green / 255, blue / 255) for red, green, blue in map(bytes.fromhex, _FIRST)]
    grid = np.array(list(product(np.linspace(0, 1, 16), repeat=3)))
    lightness, a, b = _oklab(grid).T
    grid = grid[(lightness > LIGHTNESS[0]) & (lightness < LIGHTNESS[1]) & (np.hypot(a, b) < MOST_CHROMA)]
    places, taken = _oklab(grid), _oklab(np.array([*palette, GREY, (0.9, 0.9, 0.9)]))
    distances = np.linalg.norm(places[:, None] - taken, axis=2).min(axis=1)
    while len(palette) < count:
        farthest = distances.argmax()
        palette.append(tuple(grid[farthest].tolist()))
        distances = np.minimum(distances, np.linalg.norm(places - places[farthest], axis=1))
    return palette


def _oklab(colours: NDArray[np.float64]) -> NDArray[np.float64]:
    linear = np.where(colours > 0.04045, ((colours + 0.055) / 1.055) ** 2.4, colours / 12.92)
    return np.asarray(np.cbrt(linear @ np.transpose(_TO_CONES)) @ np.transpose(_TO_OKLAB))
