"""Where a recipe hull gets its cuts: all round at first, and then wherever a solved LP overrates the recipes."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dynsched.collocation.outcome import AMOUNT, BESIDES_DURATION, DURATION, Better
from dynsched.problems.arrays import Array
from dynsched.recipes.envelope import concave_envelope
from dynsched.recipes.outer_approximation import HullPart, PricedUse, RecipeHull
from dynsched.solvers.milp.highs import solve_lp
from dynsched.solvers.milp.model import LinearModel, Solution, total


@dataclass(frozen=True)
class SeparationParams:
    pricing_rounds: int = 2
    """For one outcome of an LP. The first may find a recipe near it and no cut, so that other prices are needed."""
    largest_price: float = 3.0
    """Of the duration and the amount in the separation LP, in multiples of the master's largest term."""
    same_outcome_digits: int = 4
    """Runs whose scaled outcomes agree to these are separated once."""
    same_direction: float = 2e-3
    """Between the scaled prices of two cuts. What a cut this near to another gains is of second order."""
    cuts_across_durations: int = 10
    """The most at one set of prices. Each halves a chord, which quarters its error."""
    cuts_after_a_split: int = 3
    """The same for each half of a part, which inherits the cuts of the whole."""
    most_parts: int = 24
    """Each costs a binary for every batch."""
    least_part: float = 1e-3
    """Of a coordinate's scale. No split leaves a thinner part."""
    unpriced_shortfall: float = 1e-4
    """Of the amount's scale: how far a recipe may fall short of a blend for which the LP has no prices."""
    rounding: float = 1e-6
    """Relative. Ipopt and the LP solver are no more accurate."""


PARAMS = SeparationParams()


# The first cuts


def enclose(hull: RecipeHull, part: HullPart, starts: int = 1) -> bool:
    """Bound each relevant coordinate, and find the part's true range of durations. False if it holds no recipe."""
    for position in hull.relevant:
        for sign in _priced_signs(hull, position):
            hull.add_cut_at(hull.coordinates.only(position, sign), part, starts)
    _tighten_duration(hull, part, -1.0, part.low, starts)
    _tighten_duration(hull, part, 1.0, part.high, starts)
    return len(hull.known_outcomes_in(part)) > 0


def _priced_signs(hull: RecipeHull, position: int) -> tuple[float, ...]:
    """The signs that a coordinate's price can have."""
    better = hull.coordinates.members[position].better
    if better is Better.NEITHER or (position == AMOUNT and hull.amount_has_drawbacks):
        return -1.0, 1.0
    return (float(better),)


def _tighten_duration(hull: RecipeHull, part: HullPart, sign: float, limit: Array, starts: int) -> None:
    """Move the part's low or high `limit` to the furthest duration that a recipe has."""
    if _has_recipe_lasting(hull, part, limit[DURATION]):
        return
    if (end := hull.solve_pricing(hull.coordinates.only(DURATION, sign), part.low, part.high, starts=starts)) is None:
        return
    hull.add(end)
    furthest = sign * float((sign * hull.known_outcomes_in(part)[:, DURATION]).max())
    if abs(furthest - limit[DURATION]) <= PARAMS.rounding * furthest:
        return
    # The possible durations need not be one interval, so the very end is tried before it is given up.
    prices = hull.coordinates.better * hull.coordinates.mask(hull.relevant) / hull.scale
    if not _add_recipe_lasting(hull, part, limit[DURATION], prices):
        limit[DURATION] = furthest


def refine_for_the_shortest(hull: RecipeHull, tolerance: float) -> bool:
    """Where conditions limit how short a batch can be, suit the mesh to that, as a horizon may only just fit.

    What finer controls could still save enters as a known outcome. False if that could not be measured.
    """
    part, optimiser = hull.parts[0], hull.optimiser
    allowed = optimiser.process.duration.low
    prices = -hull.coordinates.only(DURATION)
    if _has_recipe_lasting(hull, part, allowed):
        return True
    if (found := hull.solve_pricing(prices, part.low, part.high)) is None:
        return True
    hull.add(found)
    if _has_recipe_lasting(hull, part, allowed):
        return True
    found = optimiser.refine_for(prices, part.low, part.high, tolerance=tolerance) or found
    optimiser.run.check()
    hull.add(found)
    if not math.isfinite(optimiser.headroom):
        return False
    shorter = found.outcome.copy()
    shorter[DURATION] -= min(optimiser.headroom, found.duration - allowed)
    hull.add_outcome(shorter)
    return True


def _has_recipe_lasting(hull: RecipeHull, part: HullPart, duration: float) -> bool:
    known = hull.known_outcomes_in(part)[:, DURATION]
    slack = PARAMS.rounding * known
    if duration == 0:  # the collocation's shortest batch takes a moment
        slack += 10 * PARAMS.rounding * hull.scale[DURATION]
    return bool((np.abs(known - duration) <= slack).any())


def _add_recipe_lasting(hull: RecipeHull, part: HullPart, duration: float, prices: Array) -> bool:
    """Add the best recipe of just this duration, if there is one."""
    low, high = part.low.copy(), part.high.copy()
    low[DURATION] = high[DURATION] = duration
    if found := hull.solve_pricing(prices, low, high, hull.nearest_in_duration(duration)):
        hull.add(found)
    return found is not None


# Cuts at given prices


class _Chord(NamedTuple):
    """Between two neighbours on the envelope of worth against duration. The truth may lie `error` above it."""

    error: float
    slope: float


def cut_across_durations(
    hull: RecipeHull,
    prices: Array,
    tolerance: float,
    part: HullPart | None = None,
    most: int = PARAMS.cuts_across_durations,
) -> None:
    """At these prices of the other coordinates, add cuts over all durations until they are within `tolerance`.

    This is the sandwich algorithm: each cut has the slope of the chord that may be furthest from the truth.
    """
    part = part or hull.parts[0]
    prices = prices.copy()
    prices[DURATION] = 0.0
    if not prices[BESIDES_DURATION].any() or part.high[DURATION] - part.low[DURATION] < 1e-9:
        return
    for end in (part.low[DURATION], part.high[DURATION]):
        _add_recipe_lasting(hull, part, end, prices)
    tried: set[float] = set()
    for _ in range(most):
        worst = max((chord for chord in _chords(hull, prices, part) if chord.slope not in tried), default=None)
        if worst is None or worst.error <= tolerance:
            return
        tried.add(worst.slope)
        hull.add_cut_at(prices - hull.coordinates.only(DURATION, worst.slope), part)


def _chords(hull: RecipeHull, prices: Array, part: HullPart) -> list[_Chord]:
    points = _envelope_of_worth(hull, prices, part)
    widths = [right[0] - left[0] for left, right in pairwise(points)]
    slopes = [(right[1] - left[1]) / (right[0] - left[0]) for left, right in pairwise(points)]
    if len(slopes) == 1:
        return [_Chord(math.inf, slopes[0])]
    chords = []
    for n, (width, slope) in enumerate(zip(widths, slopes, strict=True)):
        # The error is that of a parabola which bends as much as the envelope does at either end of the chord.
        neighbours = [m for m in (n - 1, n + 1) if 0 <= m < len(slopes)]
        curvature = max(abs(slopes[m] - slope) / (width + widths[m]) for m in neighbours)
        chords.append(_Chord(curvature * width**2 / 4, slope))
    return chords


def _envelope_of_worth(hull: RecipeHull, prices: Array, part: HullPart) -> list[tuple[float, float]]:
    """The vertices, as duration and worth, of the concave envelope of the part's optima."""
    known = [(each.duration, float(prices @ each.outcome)) for each in hull.optima_in(part)]
    # Of durations that agree to five digits only the best counts, as a chord between them would be noise.
    best = {f"{duration:.5g}": (duration, worth) for duration, worth in sorted(known, key=lambda point: point[1])}
    points = sorted(best.values())
    durations, worths = np.reshape(points, (-1, 2)).T
    return [points[number] for number in concave_envelope(durations, worths)]


def add_new_cut(hull: RecipeHull, prices: Array, outcome: Array) -> None:
    """Add the cut at the prices of a real recipe, unless there is one at nearly these prices."""
    prices = prices * hull.coordinates.mask([DURATION, *hull.relevant])
    terms = np.abs(prices * hull.scale)
    if terms[hull.relevant].max(initial=0.0) <= PARAMS.rounding * terms[DURATION]:
        return  # the part's range of durations is that cut

    def direction(prices: Array) -> Array:
        scaled: Array = prices * hull.scale
        return scaled / float(np.abs(scaled).max())

    part, wanted = hull.part_at(outcome), direction(prices)
    if all(np.abs(direction(cut.prices) - wanted).max() > PARAMS.same_direction for cut in part.cuts):
        hull.add_cut_at(prices, part)


def recheck_cuts(hull: RecipeHull) -> None:
    """Solve every cut's pricing problem again after the mesh has changed. Better recipes repair their cuts."""
    for part in hull.parts:
        for cut in list(part.cuts):
            if found := hull.solve_pricing(cut.prices, part.low, part.high, hull.best_known(cut.prices, part)):
                hull.add(found)


# Separation


def separate(hull: RecipeHull, model: LinearModel, solution: Solution, tolerance: float) -> bool:
    """Cut off the outcomes of a solved LP that beat every blend of known recipes by over `tolerance` a run.

    Tells whether any outcome is now cut off.
    """
    has_cut_off, seen = False, set()
    for use in hull.priced_uses(model, solution):
        rounded = tuple(np.round(use.outcome / hull.scale, PARAMS.same_outcome_digits))
        if rounded not in seen and use.part in hull.parts:
            seen.add(rounded)
            has_cut_off |= _separate_one(hull, use, tolerance)
    return has_cut_off


def _separate_one(hull: RecipeHull, use: PricedUse, tolerance: float) -> bool:
    for _ in range(PARAMS.pricing_rounds):
        if _is_cut_off(hull, use):
            return True
        prices, excess = _most_violated_prices(hull, use, tolerance)
        if excess <= tolerance or hull.add_cut_at(prices, use.part) is None:
            break
    return _is_cut_off(hull, use)


def _is_cut_off(hull: RecipeHull, use: PricedUse) -> bool:
    rounding = PARAMS.rounding * hull.scale[DURATION]
    return any(cut.prices @ use.outcome - cut.worth > rounding for cut in use.part.cuts)


def _most_violated_prices(hull: RecipeHull, use: PricedUse, tolerance: float) -> tuple[Array, float]:
    """The separation LP: the prices at which an outcome beats all known recipes by most, and by how much.

    The master's own prices will not do. On a flat face of the hull they stay the same, however far the outcome lies
    from any recipe. They only set the scale.
    """
    scale = hull.scale
    terms = np.abs(use.prices) * scale
    largest_term = max(float(terms[hull.relevant].max(initial=0.0)), 1e3 * tolerance)
    lp, weights = LinearModel(), {}
    for position in (DURATION, *hull.relevant):
        # The master's constraints can put any price on the duration and the amount. An expense has the objective's.
        signs = _priced_signs(hull, position)
        is_expense = position != AMOUNT and len(signs) == 1
        most = terms[position] / largest_term if is_expense else PARAMS.largest_price
        ends = [0.0, *(most * sign for sign in signs)]
        weights[position] = lp.variable("price", (position,), "amount", min(ends), max(ends))
    lp.objective = excess = lp.variable("excess", (), "amount", -math.inf, 1e3)
    for lead in ((use.outcome - hull.known_outcomes_in(use.part)) / scale).tolist():
        lp.require("beats", excess <= total(weight * lead[position] for position, weight in weights.items()))
    best = solve_lp(lp, hull.optimiser.run)
    if best.values is None:
        return use.prices, 0.0
    prices = hull.coordinates.vector()
    for position, weight in weights.items():
        prices[position] = best(weight)
    return prices / scale, best.objective * largest_term


# Branching


def split_where_non_convex(hull: RecipeHull, model: LinearModel, solution: Solution, tolerance: float) -> bool:
    """Split a part wherever a solved LP counts on a blend of its recipes that no single recipe matches."""
    has_split = False
    for use in hull.priced_uses(model, solution):
        if use.part in hull.parts and len(hull.parts) < PARAMS.most_parts:
            has_split |= _split_if_unmatched(hull, use, tolerance)
    return has_split


def _split_if_unmatched(hull: RecipeHull, use: PricedUse, tolerance: float) -> bool:
    """Fix the duration, and then the amount too. The first at which no recipe is as good as the blend is split."""
    part, outcome = use.part, use.outcome
    low, high = part.low.copy(), part.high.copy()
    positions = [DURATION, AMOUNT] if AMOUNT in hull.relevant else [DURATION]
    for position in positions:
        low[position] = high[position] = at = outcome[position]
        if min(at - part.low[position], part.high[position] - at) <= PARAMS.least_part * hull.scale[position]:
            continue
        prices, allowed = use.prices, tolerance
        if not prices[hull.relevant].any():
            prices = hull.coordinates.only(AMOUNT) / hull.scale
            allowed = PARAMS.unpriced_shortfall
        found = hull.solve_pricing(prices, low, high, hull.nearest(outcome))
        if found is not None:
            hull.add(found)
        if found is None or prices @ (outcome - found.outcome) > allowed:
            _split(hull, part, position, at, prices, tolerance)
            return True
    return False


def _split(hull: RecipeHull, part: HullPart, position: int, at: float, prices: Array, tolerance: float) -> None:
    below, above = (HullPart(part.low.copy(), part.high.copy(), part.cuts) for _ in range(2))
    below.high[position] = above.low[position] = at
    hull.parts = [*(each for each in hull.parts if each is not part), below, above]
    for half in (below, above):
        if enclose(hull, half):
            hull.add_cut_at(prices, half)
            cut_across_durations(hull, prices, tolerance, half, PARAMS.cuts_after_a_split)
        elif len(hull.parts) > 1 and not hull.optimiser.search.batch_nlp.inconclusive:  # it is empty
            hull.parts = [each for each in hull.parts if each is not half]
