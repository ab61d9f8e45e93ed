"""Shared resources, such as operators or steam: their loads on one clock, against their limits and at their prices."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from dynsched.problems.arrays import Array, Mask
from dynsched.problems.resources import Consumption, Utility
from dynsched.problems.step_functions import StepFunction
from dynsched.verification.tolerances import TOLERANCES, show, slack

MOST_CLAIMANTS_NAMED = 6


class LoadCurve(NamedTuple):
    """A load over the time since its task started. It is linear between the `times`, and jumps where one repeats."""

    times: Array
    values: Array
    totals: Array  # the integral up to each time

    @classmethod
    def constant(cls, need: float, duration: float) -> "LoadCurve":
        return cls(np.array([0.0, duration]), np.full(2, need), np.array([0.0, need * duration]))

    def at_the_ends(self, starts: Array, ends: Array) -> tuple[Array, Array]:
        """The load just after the starts and just before the ends of intervals that have none of the `times` inside."""
        before = np.clip(np.searchsorted(self.times, (starts + ends) / 2) - 1, 0, len(self.times) - 2)
        lengths = np.maximum(self.times[before + 1] - self.times[before], 1e-300)
        rise = self.values[before + 1] - self.values[before]
        first, last = (np.clip((times - self.times[before]) / lengths, 0.0, 1.0) for times in (starts, ends))
        return self.values[before] + first * rise, self.values[before] + last * rise

    def total_by(self, times: Array) -> Array:
        times = np.clip(times, 0.0, self.times[-1])
        before = np.searchsorted(self.times, times, side="right") - 1
        means = (self.values[before] + np.interp(times, self.times, self.values)) / 2
        totals: Array = self.totals[before] + means * (times - self.times[before])
        return totals


class ResourceUse(NamedTuple):
    """What a task or a changeover draws. A pause keeps its `uses` claimed, but nothing is consumed during one."""

    since: float
    until: float
    uses: Mapping[str, float]
    claimant: object
    unit: str
    replayed: Mapping[str, LoadCurve] = {}  # the loads of its process
    pauses: Sequence[tuple[float, float]] = ()

    def curves(self, resource: str) -> Iterator[LoadCurve]:
        if self.until > self.since and (need := self.uses.get(resource)):
            yield LoadCurve.constant(need, self.until - self.since)
        if resource in self.replayed and len(self.replayed[resource].times) > 1:
            yield self.replayed[resource]


class SummedLoad(NamedTuple):
    """Between each two of the `times`, the load runs straight from its value in `first` to that in `last`."""

    times: Array
    first: Array
    last: Array


class CheckedResources(NamedTuple):
    violations: list[str]
    consumption: dict[str, Consumption]

    @property
    def bill(self) -> float:
        return sum(each.bill for each in self.consumption.values())


def common_clock(claims: Sequence[ResourceUse], resource: str, limit: StepFunction) -> Array:
    """Every time at which some load has a sample, and those between them at which the limit changes."""
    samples = [claim.since + curve.times for claim in claims for curve in claim.curves(resource)]
    if not samples:
        return np.zeros(1)
    times, changes = np.unique(np.concatenate(samples)), np.array(limit.changes)
    return np.union1d(times, changes[(changes > times[0]) & (changes < times[-1])])


def summed_load(claims: Sequence[ResourceUse], resource: str, times: Array) -> SummedLoad:
    """`times` are those of a common clock of at least these claims."""
    first, last = np.zeros(len(times) - 1), np.zeros(len(times) - 1)
    for claim in claims:
        for curve in claim.curves(resource):
            begin, end = np.searchsorted(times, claim.since + curve.times[[0, -1]])
            own = times[begin : end + 1] - claim.since
            at_starts, at_ends = curve.at_the_ends(own[:-1], own[1:])
            first[begin:end] += at_starts
            last[begin:end] += at_ends
    return SummedLoad(times, first, last)


def check_resources(claims: Sequence[ResourceUse], utilities: Mapping[str, Utility], tick: float) -> CheckedResources:
    """At no time is more of a resource drawn than there is. Also works out what is drawn, and what it costs."""
    checked = CheckedResources([], {})
    for name, utility in utilities.items():
        drawing = [claim for claim in claims if claim.uses.get(name) or name in claim.replayed]
        load = summed_load(drawing, name, common_clock(drawing, name, utility.limit))
        # A load that ends as another begins, within the tolerance, has ended first.
        highest = np.where(
            lasting_intervals(drawing, name, utility.limit, load.times, tick), np.maximum(*load[1:]), 0.0
        )
        checked.violations.extend(_overloads(drawing, name, utility.limit, load, highest))
        peak = float(highest.max(initial=0.0))
        total = sum(_priced(claim, name, StepFunction.constant(1.0)) for claim in drawing)
        energy_cost = sum(_priced(claim, name, utility.price) for claim in drawing) if utility.has_price else 0.0
        figures = {"total": total, "peak": peak, "bill": energy_cost + utility.peak_price * peak}
        if np.isfinite(list(figures.values())).all():
            checked.consumption[name] = Consumption(**{key: float(f"{each:.14g}") for key, each in figures.items()})
        else:
            checked.violations.append(f"{name}: the load or the bill is not a finite number.")
    return checked


def check_consumption(claimed: Mapping[str, Consumption] | None, found: Mapping[str, Consumption]) -> Iterator[str]:
    """What a result says of its resources, if anything, is what its schedule draws."""
    for name, figures in (claimed or {}).items():
        if name not in found:
            yield f'The result gives figures for "{name}", which is no resource of its plant.'
            continue
        for key, given in figures:
            value = getattr(found[name], key)
            if abs(given - value) > TOLERANCES.objective * max(abs(value), slack(found[name].total)):
                yield f"The {key} of {name} is given as {show(given)}, but recomputes to {show(value)}."


def lasting_intervals(
    claims: Sequence[ResourceUse], resource: str, limit: StepFunction, times: Array, tick: float
) -> Mask:
    """For each interval of the clock, whether it lies between two jumps that are more than an instant apart."""
    jumps = [np.array([-np.inf, *limit.changes, np.inf])]
    for claim in claims:
        for curve in claim.curves(resource):
            repeated = curve.times[1:][np.diff(curve.times) == 0]
            jumps.append(claim.since + np.append(repeated, curve.times[[0, -1]]))
    ordered = np.unique(np.concatenate(jumps))
    is_lasting: Mask = np.diff(ordered)[np.searchsorted(ordered, times[:-1], side="right") - 1] > tick
    return is_lasting


def _overloads(
    claims: Sequence[ResourceUse], resource: str, limit: StepFunction, load: SummedLoad, highest: Array
) -> Iterator[str]:
    """The worst instant of each stretch of time in which the limit is passed."""
    limits = np.array(limit.values)[np.maximum(np.searchsorted(limit.times, load.times[:-1], side="right") - 1, 0)]
    if any(resource in claim.replayed for claim in claims):
        allowed = TOLERANCES.path * np.where(limits > 0, limits, highest.max(initial=0.0))
    else:
        allowed = TOLERANCES.amount * limits + 1e-6 * slack(highest.max(initial=0.0))
    over = np.flatnonzero(highest > limits + allowed)
    for stretch in np.split(over, 1 + np.flatnonzero(np.diff(over) > 1)) if len(over) else ():
        worst = stretch[np.argmax(highest[stretch] - limits[stretch])]
        start, end = load.times[worst : worst + 2]
        time = end if load.last[worst] > load.first[worst] else start
        running = (str(claim.claimant) for claim in claims if claim.since <= start < claim.until)
        names = ", ".join(islice(running, MOST_CLAIMANTS_NAMED))
        claimed = f"{show(float(highest[worst]))} claimed at {show(float(time))} by {names}"
        yield f"{resource}: {claimed}, but the limit is {show(float(limits[worst]))}."


def _priced(claim: ResourceUse, resource: str, price: StepFunction) -> float:
    """The integral of the price times the claim's load."""
    cost = 0.0
    if need := claim.uses.get(resource):
        for sign, (since, until) in [(1, (claim.since, claim.until)), *((-1, pause) for pause in claim.pauses)]:
            cost += sign * need * sum(value * (end - start) for start, end, value in price.pieces(since, until))
    if (curve := claim.replayed.get(resource)) is not None:
        starts, ends, prices = np.transpose(list(price.pieces(claim.since, claim.since + curve.times[-1])))
        cost += float(prices @ (curve.total_by(ends - claim.since) - curve.total_by(starts - claim.since)))
    return cost
