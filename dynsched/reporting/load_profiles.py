"""What a schedule draws of each resource over time, by unit. The plot, the report and the exports read this."""

import colorsys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from dynsched.problems.arrays import Array
from dynsched.problems.resources import Consumption, Utility
from dynsched.problems.step_functions import StepFunction
from dynsched.verification.resources import ResourceUse, check_resources, common_clock, lasting_intervals, summed_load

# Unlike those of the products, which the Gantt chart above has.
_PALETTE = ("4c78a8", "9ecae9", "e0b040", "f2dd9b", "439894", "a5d6c9", "b279a2", "e0c2d8", "79706e", "c9c1bd")


@dataclass(frozen=True)
class StackedLoad:
    """Loads are linear between the `times`, and jump where one repeats. So do the limit and the price."""

    resource: str
    utility: Utility
    consumption: Consumption | None  # none if a figure is not finite
    times: Array
    by_unit: Mapping[str, Array]  # those that draw on it
    limits: Array
    prices: Array

    @property
    def summed(self) -> Array:
        return sum(self.by_unit.values(), np.zeros(len(self.times)))

    def thinned(self, tolerance: float, *, with_prices: bool = False) -> "StackedLoad":
        """Without the points that lie within this share of the peak from a line between their neighbours.

        The highest load under each step of the limit is kept exactly.
        """
        summed = self.summed
        changes = self.limits[1:] != self.limits[:-1]
        pieces = np.split(np.arange(len(summed)), 1 + np.flatnonzero(changes))
        edges = np.flatnonzero(changes | (with_prices & (np.diff(self.prices) != 0)))
        peaks = [piece[np.argmax(summed[piece])] for piece in pieces]
        fixed = np.unique([0, *edges, *(edges + 1), *peaks, len(summed) - 1])
        # A load that changes its sign turns a corner in the stack.
        lines = np.array(
            [summed, *self.by_unit.values(), *(abs(each) for each in self.by_unit.values() if each.min() < 0)]
        )
        kept = _corners(self.times, lines, fixed.tolist(), tolerance * float(np.abs(lines).max()))
        by_unit = {unit: loads[kept] for unit, loads in self.by_unit.items()}
        return replace(
            self, times=self.times[kept], by_unit=by_unit, limits=self.limits[kept], prices=self.prices[kept]
        )

    def bands(self) -> Iterator[tuple[str, Array, Array]]:
        """The edges of each unit's part of the stack. What a unit gives back is stacked below zero."""
        for part in (np.maximum, np.minimum):
            base = np.zeros(len(self.times))
            for unit, loads in self.by_unit.items():
                if (own := part(loads, 0.0)).any():
                    yield unit, base, base + own
                    base = base + own

    def extent(self) -> tuple[float, float]:
        """Of the axis of loads. A limit that is far above them would flatten them, and is left out."""
        edges = [edge for _, _, edge in self.bands()]
        low, high = float(np.min(edges, initial=0.0)), float(np.max(edges, initial=0.0))
        near = self.limits[np.isfinite(self.limits) & ((self.limits <= 4 * high) | (high == 0))]
        return low, max(high, float(near.max(initial=0.0))) or 1.0


def load_profiles(
    claims: Sequence[ResourceUse], utilities: Mapping[str, Utility], units: Sequence[str], end: float, tick: float
) -> list[StackedLoad]:
    """From time 0 to `end`."""
    consumption = check_resources(claims, utilities, tick).consumption
    profiles = []
    for name, utility in utilities.items():
        drawing = [claim for claim in claims if any(True for _ in claim.curves(name))]
        changes = [time for time in (*utility.limit.changes, *utility.price.changes) if time < end]
        clock = np.union1d(common_clock(drawing, name, utility.limit), [0.0, *changes, end])
        # As for the verifier, loads that overlap for less than an instant do not add up.
        is_lasting = lasting_intervals(drawing, name, utility.limit, clock, min(tick, end / len(clock) / 2))
        lasting = np.flatnonzero(is_lasting & (clock[1:] > 0))
        starts = np.append(0.0, clock[lasting[1:]])
        times = np.column_stack([starts, np.append(starts[1:], clock[-1])]).ravel()
        by_unit = {}
        for unit in units:
            if own := [claim for claim in drawing if claim.unit == unit]:
                _, first, last = summed_load(own, name, clock)
                loads = np.column_stack([first[lasting], last[lasting]]).ravel()
                by_unit[unit] = np.where(np.isfinite(loads), loads, 0.0)
        middles = np.repeat((clock[lasting] + clock[lasting + 1]) / 2, 2)
        limits, prices = _values_at(utility.limit, middles), _values_at(utility.price, middles)
        profiles.append(StackedLoad(name, utility, consumption.get(name), times, by_unit, limits, prices))
    return profiles


def _values_at(steps: StepFunction, times: Array) -> Array:
    values: Array = np.array(steps.values)[np.maximum(np.searchsorted(steps.times, times, side="right") - 1, 0)]
    return values


def _corners(times: Array, lines: Array, fixed: list[int], allowed: float) -> list[int]:
    """Douglas and Peucker's thinning, of all lines at once. A jump keeps both its sides, so that it stays upright."""
    jumps = np.flatnonzero((np.diff(times) == 0) & (np.abs(np.diff(lines)).max(axis=0) > allowed))
    kept = sorted({*fixed, *jumps.tolist(), *(jumps + 1).tolist()})
    spans = [(first, last) for first, last in pairwise(kept) if last > first + 1]
    while spans:
        first, last = spans.pop()
        shares = (times[first + 1 : last] - times[first]) / max(times[last] - times[first], 1e-300)
        straight = lines[:, [first]] + shares * (lines[:, [last]] - lines[:, [first]])
        distances = np.abs(lines[:, first + 1 : last] - straight).max(axis=0)
        if distances.max() > allowed:
            kept.append(corner := first + 1 + int(distances.argmax()))
            spans += [span for span in ((first, corner), (corner, last)) if span[1] > span[0] + 1]
    return sorted(kept)


def step_points(steps: StepFunction, end: float) -> tuple[list[float], list[float]]:
    """The times and the values of both ends of each step."""
    pieces = list(steps.pieces(0.0, end))
    return [time for piece in pieces for time in piece[:2]], [value for *_, value in pieces for _ in range(2)]


def unit_colours(profiles: Sequence[StackedLoad]) -> dict[str, str]:
    """A unit has one colour in all charts."""
    units = list(dict.fromkeys(unit for profile in profiles for unit in profile.by_unit))
    if len(units) <= len(_PALETTE):
        palette = _PALETTE[::2] if len(units) <= len(_PALETTE) // 2 else _PALETTE
        return {unit: f"#{colour}" for unit, colour in zip(units, palette, strict=False)}
    shades = (colorsys.hsv_to_rgb(0.381966 * n % 1, *((0.55, 0.7), (0.3, 0.9))[n % 2]) for n in range(len(units)))
    return {unit: "#" + bytes(round(255 * part) for part in rgb).hex() for unit, rgb in zip(units, shades, strict=True)}
