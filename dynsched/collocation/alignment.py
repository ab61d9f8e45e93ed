"""Meshes with edges at a batch's breakpoints and switches, and whether an optimum's switches have stayed on them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dynsched.collocation.crossings import Crossing
from dynsched.collocation.mesh import Anchor, Mesh, merge
from dynsched.collocation.modes import Breakpoint, Cause, ModeSequence, has_modes, sequence_of
from dynsched.collocation.variable_index import VariableIndex
from dynsched.problems.arrays import Array
from dynsched.problems.flat import SAME_TIME, FlatProcess
from dynsched.verification.replay import Replay
from dynsched.verification.timeline import phase_edges


@dataclass(frozen=True)
class AlignmentParams:
    lead: float = 1e-4
    """Of the time to the next crossing. A moving edge stays so far before its kink, where the derivatives are sure."""
    near_kink: float = 1e-2
    """Of the same: how far a kink in time may be from its edge."""
    near_level: float = 0.6
    """Of a level's spacing: how far it may be from an edge."""
    near_anchor: float = 0.03
    """Of the duration: how far a state's switch may be from its anchor, as a coarse mesh misjudges the state."""
    near_move: float = 1e-6
    """Of the duration: how far a switch may have pushed a move."""
    apart: float = 1e-9
    """Of the duration: the least distance of an anchor from the anchors and moves beside it."""
    crowded: float = 1e-3
    """Of the interval between two moves. Breakpoints that are nearer to each other get room on the mesh."""
    spreading: float = 0.1
    """The share of the interval that they then divide evenly."""
    knot_reach: float = 0.3
    """Of the interval of a control. A knot this near to a breakpoint moves there, and otherwise one is added."""
    most_new_knots: int = 60
    """With more breakpoints, as of a logged input, the controls keep their own knots."""


PARAMS = AlignmentParams()


def aligned_mesh(mesh: Mesh, simulated: Replay, crossings: Sequence[Crossing], anchors_all: bool = False) -> Mesh:
    """The mesh's knots and moves, with an edge at each breakpoint and crossing of this batch.

    Edges are anchors unless none of them can move. With `anchors_all` they always are, and so are the moves.
    """
    process, duration = simulated.process, simulated.recipe.duration
    edges_of_phases = phase_edges(simulated.recipe)
    sequence, times = ModeSequence.of_phases(mesh.phases), edges_of_phases[1:-1]
    if has_modes(process):
        sequence, times = sequence_of(simulated, mesh.sequence.smoothed)
    triggers = [each.trigger for each in crossings if each.trigger]
    can_move = (
        anchors_all or process.duration.low < process.duration.high or any(each.function != "t" for each in triggers)
    )
    can_move |= not all(_has_a_fixed_time(process, point) for point in sequence.breakpoints)
    can_move |= bool((np.diff([0.0, *times, duration]) <= SAME_TIME * duration).any())  # two cannot share an edge
    at_breakpoints = _shares_of(sequence.breakpoints, times, edges_of_phases, mesh, spread=can_move)

    anchors = []
    if can_move:
        for point, share in zip(sequence.breakpoints, at_breakpoints, strict=True):
            phase = int(mesh.phase_at(np.array(share)))
            is_last = _is_last_chance(process, point, phase)
            anchors.append(Anchor(share, breakpoint=point, is_ordered=True, may_end_its_phase=is_last))
    has_ordered_moves = anchors_all or len(anchors) >= mesh.phases
    shares = []
    for crossing, gap in zip(crossings, _gaps(crossings, duration), strict=True):
        lead = PARAMS.lead * gap if can_move and crossing.is_kink else 0.0
        share = float(np.interp(crossing.time - lead, [0.0, *times, duration], [0.0, *at_breakpoints, 1.0]))
        shares.append(share)
        held = [0.0, *mesh.moves, *(anchor.share for anchor in anchors)]
        if can_move and crossing.trigger and min(abs(share - each) for each in held) > PARAMS.apart:
            anchors.append(Anchor(share, crossing.trigger, crossing.slope, lead))
    knots = mesh.knots if mesh.fixed else _with_knots_at(mesh, sequence.breakpoints, at_breakpoints)
    if mesh.shape == "linear":  # a ramp over two stretches would bend
        knots = merge(knots, [anchor.share for anchor in anchors])
    if anchors_all or len(anchors) >= mesh.phases:
        moves = (share for share in mesh.moves if np.abs(mesh.phase_edges - share).min() > PARAMS.apart)
        anchors += [Anchor(share, is_ordered=has_ordered_moves) for share in moves]
    return replace(
        mesh,
        edges=merge(knots, mesh.moves, at_breakpoints, shares),
        knots=knots,
        anchors=tuple(sorted(anchors, key=lambda anchor: anchor.share)),
        sequence=sequence,
        breakpoint_shares=tuple(at_breakpoints),
    )


def _has_a_fixed_time(process: FlatProcess, point: Breakpoint) -> bool:
    if point.cause in (Cause.PHASE, Cause.PEAK):
        return False
    tree = process.events[int(point.subject)].at if point.cause is Cause.EVENT else str(point.subject)
    return not process.depends_on(tree) & (process.integrated | process.chosen - {"duration"})


def _is_last_chance(process: FlatProcess, point: Breakpoint, phase: int) -> bool:
    """An event that may happen in no later phase stays in this one, even at its very end."""
    if point.cause is not Cause.EVENT:
        return False
    return phase == (process.events[int(point.subject)].phases or range(len(process.phases)))[-1]


def _shares_of(
    breakpoints: Sequence[Breakpoint], times: Sequence[float], edges: Sequence[float], mesh: Mesh, spread: bool
) -> list[float]:
    """Where the breakpoints lie on the mesh, in their sequence and between the right moves."""
    moves, phase = np.array(mesh.moves), 0
    shares: list[float] = []
    between: dict[int, list[int]] = defaultdict(list)  # the breakpoints before each move
    for number, (point, time) in enumerate(zip(breakpoints, times, strict=True)):
        if point.cause is Cause.PHASE:
            phase += 1
            shares.append(float(mesh.phase_edges[phase]))
            continue
        start, end = mesh.phase_edges[phase : phase + 2]
        length = edges[phase + 1] - edges[phase] or 1.0
        share = start + (end - start) * min(max((time - edges[phase]) / length, 0.0), 1.0)
        slack = (end - start) * SAME_TIME * edges[-1] / length
        after = int(np.searchsorted(moves, max(share - slack, start + PARAMS.apart) - PARAMS.apart / 2))
        shares.append(float(min(share, moves[after])))
        between[after].append(number)
    for after, numbers in between.items() if spread else ():
        start, end = moves[after - 1 : after + 1]
        places = (np.array([shares[number] for number in numbers]) - start) / (end - start)
        if np.diff([0.0, *places, 1.0]).min() < PARAMS.crowded / len(numbers):
            places += PARAMS.spreading * (np.linspace(0, 1, len(numbers) + 2)[1:-1] - places)
        for number, place in zip(numbers, places, strict=True):
            shares[number] = float(start + place * (end - start))
    return shares


def _with_knots_at(mesh: Mesh, breakpoints: Sequence[Breakpoint], shares: Sequence[float]) -> Array:
    """The best control mostly jumps where the equations do."""
    wanted = [share for point, share in zip(breakpoints, shares, strict=True) if point.cause is not Cause.PHASE]
    if not 0 < len(wanted) <= PARAMS.most_new_knots:
        return mesh.knots
    lengths = np.diff(mesh.knots)
    reach = PARAMS.knot_reach * np.minimum(np.append(lengths, 0.0), np.append(0.0, lengths))
    is_replaced = np.abs(mesh.knots[:, None] - wanted).min(axis=1) < reach
    return merge(mesh.phase_edges, mesh.knots[~is_replaced], wanted)


def has_its_sequence(mesh: Mesh, simulated: Replay) -> bool:
    """Whether the mesh admits this batch: its breakpoints come in the same sequence, and between the same moves."""
    if not has_modes(simulated.process):
        return True
    return signature_of(aligned_mesh(mesh, simulated, ())) == signature_of(mesh)


def signature_of(mesh: Mesh) -> tuple[object, ...]:
    places = np.searchsorted(mesh.moves, np.array(mesh.breakpoint_shares) - PARAMS.apart / 2)
    return mesh.sequence.signature, tuple(places.tolist())


def is_aligned(index: VariableIndex, vector: Array, crossings: Sequence[Crossing]) -> bool:
    """Whether the edges, at this vector in the user's units, lie on the crossings of its replay."""
    duration = index.duration(vector)
    anchors = index.mesh.anchors
    edges = duration * index.batch_shares(vector, index.mesh.edges)
    anchored = index.anchor_times(vector)
    for anchor, time in anchored:
        is_pushed = abs(time - index.move_times(vector, np.array(anchor.share))) > PARAMS.near_move * duration
        if not anchor.trigger and not anchor.is_ordered and is_pushed:
            return False
    for crossing, gap in zip(crossings, _gaps(crossings, duration), strict=True):
        if not crossing.by_state:
            if crossing.is_kink:
                allowed = PARAMS.near_kink * gap + max((anchor.lead for anchor in anchors), default=0.0)
            else:
                allowed = PARAMS.near_level * crossing.spacing
            if np.abs(edges - crossing.time).min() > allowed:
                return False
        elif crossing.trigger is not None:
            distances = (abs(time - crossing.time) for anchor, time in anchored if anchor.trigger == crossing.trigger)
            if min(distances, default=duration - crossing.time) > PARAMS.near_anchor * duration:
                return False
    return True


def _gaps(crossings: Sequence[Crossing], duration: float) -> list[float]:
    """From each crossing to the nearest other, or its own spacing if that is less."""
    between = np.diff([-duration, *(each.time for each in crossings), 2 * duration]).tolist()
    return [min(each.spacing, *between[number : number + 2]) for number, each in enumerate(crossings)]
