"""Arcs that lead from the idle state through every task of a unit, or every batch of a plant, and back."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, pairwise, permutations, product
from typing import NamedTuple

from dynsched.problems.changeovers import FREE, Cleaning
from dynsched.scheduling.sequential.core.tasks import ScheduledChangeover
from dynsched.scheduling.sequential.models.precedence.operations import Assignment, Builder
from dynsched.solvers.milp.model import Key, Truth, equal, total


class Member(NamedTuple):
    """A task in a unit's sequence, or a batch in the plant's. Number 0 of a sequence is the idle state."""

    key: Key
    product: str
    present: Truth = True
    was: ScheduledChangeover | None = None  # the changeover into it in the earlier schedule
    has_begun: bool = False  # that changeover, so its method stays
    position: float | None = None  # in the earlier schedule
    around: float | None = None  # likewise, even if it ran on another unit there


class Arc(NamedTuple):
    tail: int
    head: int
    cleaning: Cleaning
    chosen: Truth


def member_of(build: Builder, assignment: Assignment) -> Member:
    was = assignment.operation.was
    begun = assignment.operation.batch.group.begun.get(assignment.operation.stage)
    member = Member(assignment.key, assignment.product, assignment.stay.happens, around=was.place if was else None)
    if was and was.step is assignment.step:
        member = member._replace(was=was.changeover, position=was.place)
    if begun and begun.step is assignment.step and begun.changeover and begun.changeover.start < build.instance.now:
        return member._replace(was=begun.changeover, has_begun=True)
    return member


def add_chain(
    build: Builder,
    name: str,
    unit: str | None,
    members: list[Member],
    anchored: int,
    possible: Callable[[int, int], bool],
    instant: bool,
) -> list[Arc]:
    """Arcs that lead once through all who are present, with the changeovers of `unit` if one is given.

    `instant`: time alone cannot rule out a subtour.
    """
    model, settled = build.model, anchored == len(members) - 1
    scheduled = sorted((m.position, n) for n, m in enumerate(members) if m.position is not None)
    earlier_arcs = set(pairwise([0, *(number for _, number in scheduled), 0]))
    arcs = []
    for tail, head in _neighbours(members, anchored, build.scope.reach, earlier_arcs):
        build.run.check()
        if tail and head and max(tail, head) > anchored and not possible(tail, head):
            continue
        before, after = members[tail], members[head]
        cleanings = (FREE,) if unit is None else _cleanings(build, unit, before, after)
        for cleaning in cleanings:
            has_method = unit is None or after.was is None or after.was.cleaning.method == cleaning.method
            was = (tail, head) in earlier_arcs and has_method
            key = (name, *before.key, *after.key)
            if len(cleanings) > 1:
                key += (cleaning.method,)
            certain = settled and len(cleanings) == 1
            chosen = certain or model.binary("directly_follows", key, was if scheduled else None)
            arcs.append(Arc(tail, head, cleaning, chosen))
    if build.style == "cp" and not settled:
        model.circuit(name, [(arc.tail, arc.head, arc.chosen) for arc in arcs], [m.present for m in members[1:]])
    else:
        _one_neighbour_on_each_side(build, name, members, arcs, instant and not settled)
    return arcs


def _cleanings(build: Builder, unit: str, before: Member, after: Member) -> Sequence[Cleaning]:
    instance = build.instance
    if after.was is not None and (build.is_timing or after.has_begun):
        allowed = instance.changeovers.cleanings(unit, before.product, after.product)
        if same := [cleaning for cleaning in allowed if cleaning.method == after.was.cleaning.method]:
            return same
    cleanings = instance.cleanings(unit, before.product, after.product)
    return cleanings[:1] if build.is_timing else cleanings


def _one_neighbour_on_each_side(
    build: Builder, name: str, members: list[Member], arcs: list[Arc], number_them: bool
) -> None:
    model = build.model
    into: dict[int, list[Truth]] = defaultdict(list)
    out_of: dict[int, list[Truth]] = defaultdict(list)
    for arc in arcs:
        into[arc.head].append(arc.chosen)
        out_of[arc.tail].append(arc.chosen)
    model.require("one_first_task", total(out_of[0]) <= 1)
    for number, member in enumerate(members[1:], 1):
        model.require("one_predecessor", equal(total(into[number]), member.present))
        model.require("one_successor", equal(total(out_of[number]), member.present))
        model.require("chain_starts_from_idle", total(out_of[0]) >= member.present)
    if number_them:
        places = [model.variable("place_on_unit", (name, *m.key), "amount", 0, len(members)) for m in members]
        for arc in (arc for arc in arcs if arc.tail and arc.head):
            model.require("no_side_cycle", places[arc.head] >= places[arc.tail] + 1, arc.chosen)


def _neighbours(
    members: list[Member], anchored: int, reach: int | None, scheduled: set[tuple[int, int]]
) -> Iterator[tuple[int, int]]:
    """Who might directly follow whom, when members 1 to `anchored` keep their sequence."""
    kept = range(anchored + 1)
    free = range(anchored + 1, len(members))
    if anchored:
        yield from pairwise([*kept, 0])
    if reach is None:
        yield from chain(product(kept, free), product(free, kept), permutations(free, 2))
        return
    sequence = [0, *(n for _, n in sorted((m.around, n) for n, m in enumerate(members) if m.around is not None)), 0]
    near = {
        (n, other)
        for place, n in enumerate(sequence)
        if n in free
        for other in sequence[max(place - reach, 0) : place + reach + 1]
    }
    near |= {(n, other) for n in free if members[n].around is None for other in range(len(members))}
    both_directions = {pair for n, other in near if n != other for pair in ((n, other), (other, n))}
    yield from sorted(both_directions | {pair for pair in scheduled if max(pair) > anchored})
