"""Shared resources: their limits, and the peaks that are charged for."""

import math
from collections.abc import Iterator
from itertools import permutations

import numpy as np

from dynsched.problems.step_functions import StepFunction
from dynsched.scheduling.sequential.core.loads import constant_loads, summed
from dynsched.scheduling.sequential.core.schedule import loads_of_task
from dynsched.scheduling.sequential.models.precedence.operations import Builder, ResourceClaim
from dynsched.solvers.milp.integer_scaling import common_scale
from dynsched.solvers.milp.model import Expr, Span, Value, equal, total

SLACK = 1e-6  # in reading a sequence of events from a schedule's times
PEAK_UNITS = 10_000  # in the largest need, where the needs share no unit in which CP-SAT could count the peak
RUNNING_PIECES = 12  # of the envelope of the loads that are under way when replanning


def share_resources(build: Builder) -> None:
    """At no instant is more of a resource claimed than there is."""
    for resource in build.claims:
        limit = build.instance.utilities[resource].limit
        claims = build.lasting_claims(resource)
        if resource in build.instance.profiled:
            if build.scope.orders_events:
                continue
            limit = _left_by_running_tasks(build, resource, limit)
        if sum(claim.span.need for claim in claims) <= limit.lowest():
            continue
        highest = limit.highest()
        for span in (claim.span for claim in claims if claim.span.need > highest):
            build.model.require("claim_no_more_than_there_is", span.end <= span.start, span.happens)
        claims = [claim for claim in claims if claim.span.need <= highest]
        claims += _shortages(limit, build.instance.horizon)
        if build.style == "cp":
            build.model.limited.append(([claim.span for claim in claims], highest))
        elif build.is_timing:
            _hand_on_as_scheduled(build, claims, highest)
        else:
            _hand_on(build, resource, [claim.span for claim in claims], highest)


def peak_of(build: Builder, resource: str) -> Value:
    """The summed claims never pass it. Under `timing` it is the one that the schedule has."""
    claims = build.lasting_claims(resource)
    spans = [claim.span for claim in claims]
    if not claims:
        return 0.0
    if build.is_timing:
        loads = (constant_loads({resource: claim.span.need}, *claim.was) for claim in claims if claim.was)
        level = summed(load for each in loads for load in each).peak
        _hand_on_as_scheduled(build, claims, level)
        return level
    most = min(sum(span.need for span in spans), build.instance.utilities[resource].limit.highest())
    if build.style == "cp":  # rounding the needs down keeps the model a relaxation
        needs = [span.need for span in spans]
        scale = common_scale(needs, PEAK_UNITS) or PEAK_UNITS / max(needs)
        units = build.model.variable("peak", (resource,), "count", 0, math.ceil(most * scale))
        counted = [span._replace(need=math.floor(span.need * scale + 1e-6)) for span in spans]
        build.model.limited.append((counted, units))
        return units * (1 / scale)
    peak = build.model.variable("peak", (resource,), "amount", 0, most)
    _hand_on(build, f"peak of {resource}", spans, peak)
    for span in (each for each in spans if each.least > 0):
        build.model.require("peak_of_one_claim", peak >= span.happens * span.need)
    return peak


def _shortages(limit: StepFunction, horizon: float) -> Iterator[ResourceClaim]:
    """What the limit lacks of its highest value is claimed as if by a task at fixed times."""
    highest = limit.highest()
    for since, until, value in limit.pieces(0.0, horizon):
        if value < highest and until > since:
            span = Span(Expr({}, since), Expr({}, until), True, highest - value)
            yield ResourceClaim(span, (since, until))


def _left_by_running_tasks(build: Builder, resource: str, limit: StepFunction) -> StepFunction:
    """Profiles that are under way may fit only as they interleave, so they count by the envelope of their sum."""
    pinned = filter(None, (operation.pinned for operation in build.operations))
    loads = [load for task in pinned for load in loads_of_task(build.instance, task) if load.resource == resource]
    now, end = build.instance.now, max((load.end for load in loads), default=0.0)
    if end <= now:
        return limit
    edges = np.union1d(np.linspace(now, end, RUNNING_PIECES + 1), [load.end for load in loads if load.end > now])
    taken = StepFunction.of([(0.0, 0.0), *zip(edges.tolist(), [*summed(loads).envelope(edges), 0.0], strict=True)])
    times = sorted({*limit.times, *taken.times})
    return StepFunction.of((time, max(limit.at(time) - float(taken.at(time)), 0.0)) for time in times)


def _hand_on(build: Builder, resource: str, spans: list[Span], limit: Value) -> None:
    """The resource flows from the store through the claims, and only from one that has ended to one yet to start."""
    model, flows = build.model, {}
    for giver, taker in permutations(range(len(spans)), 2):
        build.run.check()
        key = (resource, giver + 1, taker + 1)
        most = min(spans[giver].need, spans[taker].need)
        hands_on = model.binary("hands_resource_on", key)
        flows[giver, taker] = model.variable("resource_flow", key, "amount", 0, most)
        model.require("flow_only_if_handed_on", flows[giver, taker] <= hands_on * most)
        model.require("hand_on_after_ending", spans[giver].end <= spans[taker].start, hands_on)
    fresh = []
    for number, span in enumerate(spans):
        others = [other for other in range(len(spans)) if other != number]
        fresh.append(model.variable("resource_from_store", (resource, number + 1), "amount", 0, span.need))
        received = fresh[-1] + total(flows[other, number] for other in others)
        model.require("receive_the_claim", equal(received, span.happens * span.need))
        model.require("hand_on_no_more", total(flows[number, other] for other in others) <= span.happens * span.need)
    model.require("limit_resource", total(fresh) <= limit)


def _hand_on_as_scheduled(build: Builder, claims: list[ResourceClaim], limit: float) -> None:
    """Each claim takes its share from the claims that ended first."""
    pool: list[tuple[float, float, Expr | None]] = [(-1.0, limit, None)]  # free since, share, after what
    for claim in sorted(claims, key=lambda claim: claim.was or (0.0, 0.0)):
        need = claim.span.need
        start, end = claim.was or (0.0, 0.0)
        if end - start < SLACK and not (claim.span.end - claim.span.start).terms:
            continue
        while need > 1e-9 and pool:
            since, share, released = pool.pop(0)
            if released is not None:
                build.model.require("hand_on_after_ending", released <= claim.span.start)
            if share > need + 1e-9:
                pool.insert(0, (since, share - need, released))
            need -= share
        pool.append((end, claim.span.need, claim.span.end))
        pool.sort(key=lambda entry: entry[0])
