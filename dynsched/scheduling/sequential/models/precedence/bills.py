"""What the claims on resources cost, at prices that change with time."""

from dynsched.problems.step_functions import StepFunction
from dynsched.scheduling.sequential.models.precedence.operations import Builder, ResourceClaim
from dynsched.scheduling.sequential.models.precedence.resources import peak_of
from dynsched.solvers.milp.model import Expr, Key, Span, Value, equal, total

NEARBY_STEPS = 3  # of a price: how far a task that a neighbourhood does not free may move


def bill_of_claims(build: Builder) -> Value:
    """Under `timing` it is exact within the price's steps that the schedule's times lie in, and too high beyond."""
    instance, costs = build.instance, list[Value]()
    for resource in build.claims if instance.pays_bills else ():
        utility = instance.utilities[resource]
        if resource in instance.profiled:
            continue
        if utility.peak_price:
            costs.append(peak_of(build, resource) * utility.peak_price)
        for number, claim in enumerate(build.lasting_claims(resource) if utility.has_price else (), 1):
            build.run.check()
            priced = _near_the_schedule if build.is_timing else _by_overlaps
            paused = total(pauses * utility.price.integral(*period) for period, pauses in claim.pauses.items())
            costs.append((priced(build, (resource, number), claim, utility.price) - paused) * claim.span.need)
    return total(costs)


def _by_overlaps(build: Builder, key: Key, claim: ResourceClaim, price: StepFunction) -> Expr:
    """The time in each step is at most the overlap with it, and those times add up to the claim's length."""
    model, span = build.model, claim.span
    since = max(model.extent(span.start)[0], 0.0)
    pieces = list(price.pieces(since, max(min(model.extent(span.end)[1], build.instance.horizon), since)))
    if claim.is_anchored and claim.was and build.scope.reach is not None:
        met = [number for number, (start, end, _) in enumerate(pieces) if start <= claim.was[1] and end >= claim.was[0]]
        pieces = pieces[max(met[0] - NEARBY_STEPS, 0) : met[-1] + 1 + NEARBY_STEPS] if met else pieces
    overlaps = []
    for number, (start, end, _) in enumerate(pieces, 1):
        was = None if claim.was is None else max(min(end, claim.was[1]) - max(start, claim.was[0]), 0.0)
        overlaps.append(overlap := model.variable("time_at_price", (*key, number), "time", 0, end - start, was))
        if len(pieces) > 1:
            meets = model.binary("meets_price", (*key, number), None if was is None else was > 0)
            model.require("time_at_price", overlap <= meets * (end - start))
            model.require("time_at_price", overlap <= span.end - start, meets)
            model.require("time_at_price", overlap <= end - span.start, meets)
    _add_up_to(build, span, total(overlaps), pieces[0][0], pieces[-1][1])
    return total(overlap * value for overlap, (_, _, value) in zip(overlaps, pieces, strict=True))


def _add_up_to(build: Builder, span: Span, length: Expr, since: float, until: float) -> None:
    model = build.model
    model.require("pay_for_the_whole_claim", equal(length, span.end - span.start), span.happens)
    model.require("pay_for_the_whole_claim", length >= span.happens * span.least)
    model.require("pay_only_if_claimed", length <= span.happens * (until - since))
    model.require("claim_within_its_prices", span.start >= since, span.happens)
    model.require("claim_within_its_prices", span.end <= until, span.happens)


def _near_the_schedule(build: Builder, key: Key, claim: ResourceClaim, price: StepFunction) -> Expr:
    start, end = claim.was or (0.0, 0.0)
    until_end = _integral_from_above(build, (*key, "end"), price, claim.span.end, end, 1.0)
    return until_end + _integral_from_above(build, (*key, "start"), price, claim.span.start, start, -1.0)


def _integral_from_above(build: Builder, key: Key, price: StepFunction, time: Expr, was: float, sign: float) -> Expr:
    """`sign` times the price's integral up to `time`. Time beyond the step of `was` counts at the worst price."""
    model = build.model
    since, until, value = price.piece_at(was + build.scope.lean)
    integral = ((time - since) * value + price.integral(0.0, since)) * sign
    dearer, cheaper = price.highest() - value, value - price.lowest()
    beyond = {
        "late": (time - until, dearer if sign > 0 else cheaper),
        "early": (since - time, cheaper if sign > 0 else dearer),
    }
    for side, (distance, surcharge) in beyond.items():
        if surcharge and (most := model.extent(distance)[1]) > 0:
            outside = model.variable("time_beyond_its_price", (*key, side), "time", 0, most)
            model.require("time_beyond_its_price", outside >= distance)
            integral = integral + outside * surcharge
    return integral
