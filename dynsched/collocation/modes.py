"""The mode sequence of a batch: its phases, events and discontinuities, in the sequence in which they happen.

A mesh is made for one mode sequence. Its NLP is smooth, and exact for every recipe that keeps to that sequence.
"""

from bisect import bisect_right
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dynsched.collocation.peaks import sought_peaks
from dynsched.problems.flat import FlatProcess
from dynsched.verification.replay import Replay
from dynsched.verification.timeline import Transition, TransitionKind


@dataclass(frozen=True)
class ModeParams:
    margin: float = 2e-5
    """Of a switching function's size: how far the NLP keeps it from a level, so that the replay does not cross."""
    resting_share: float = 0.05
    """Of a mode's time. A function that spends this much on a level, as in a full vessel, gets no margin from it."""
    most_crossings: int = 12
    """Of one discontinuity in the states. With more, the sequence would change at every step, so it is smoothed."""
    most_timed_crossings: int = 1500
    """Of one in time. Each is an edge of the mesh."""


PARAMS = ModeParams()


class Cause(Enum):
    PHASE = auto()
    EVENT = auto()
    CROSSING = auto()
    PEAK = auto()
    """The instant at which a peak is taken that the objective or a condition seeks to raise."""


class Breakpoint(NamedTuple):
    """The end of one mode. `subject` is the number of the next phase or of the event, or a definition's name.

    `occurrence` tells the crossings of one discontinuity apart.
    """

    cause: Cause
    subject: int | str
    occurrence: int = 0
    level: float = 0.0


class HeldMode(NamedTuple):
    """Between two breakpoints: the piece of each discontinuity that is held, and its margin from the piece's ends.

    The margin is negative where the function rests on a level, and None where it has no value.
    """

    pieces: tuple[int, ...] = ()
    margins: tuple[float | None, ...] = ()


@dataclass(frozen=True)
class ModeSequence:
    """There is one more of `modes` than of `breakpoints`. The discontinuities that are not `held` are smoothed."""

    breakpoints: tuple[Breakpoint, ...] = ()
    modes: tuple[HeldMode, ...] = (HeldMode(),)
    held: tuple[str, ...] = ()
    smoothed: frozenset[str] = frozenset()

    @classmethod
    def of_phases(cls, phases: int) -> "ModeSequence":
        return cls(tuple(Breakpoint(Cause.PHASE, phase) for phase in range(1, phases)), (HeldMode(),) * phases)

    @cached_property
    def signature(self) -> tuple[object, ...]:
        """The same for two sequences whose NLPs have the same equations."""
        return self.breakpoints, self.held, tuple(mode.pieces for mode in self.modes)


def has_modes(process: FlatProcess) -> bool:
    """Whether recipes can differ in their mode sequences."""
    return bool(process.events or process.discontinuities or process.peaks)


def sequence_of(simulated: Replay, smoothed: Collection[str] = ()) -> tuple[ModeSequence, list[float]]:
    """With the time of each breakpoint. What has been `smoothed` stays so."""
    process = simulated.process
    smoothed = frozenset({*smoothed, *_unfit_to_hold(simulated)})
    held = tuple(name for name in process.discontinuities if name not in smoothed)
    pieces = [[simulated.first_pieces[name] for name in held]]
    breakpoints, times = list[Breakpoint](), list[float]()
    counts: Counter[int | str] = Counter()
    for change, time, phase, subject, piece in simulated.transitions:
        if change is TransitionKind.PHASE:
            breakpoints.append(Breakpoint(Cause.PHASE, phase))
        elif change is TransitionKind.EVENT:
            breakpoints.append(Breakpoint(Cause.EVENT, subject))
        elif subject in held and change is TransitionKind.CROSSING:
            before = pieces[-1][held.index(str(subject))]
            level = process.discontinuities[str(subject)].levels[piece - 1 if piece > before else piece]
            breakpoints.append(Breakpoint(Cause.CROSSING, subject, counts[subject], level))
            counts[subject] += 1
        if len(times) < len(breakpoints):
            times.append(time)
            pieces.append(list(pieces[-1]))
        if subject in held:
            pieces[-1][held.index(str(subject))] = piece
    for name, time in sought_peaks(simulated):
        place = bisect_right(times, time)
        breakpoints.insert(place, Breakpoint(Cause.PEAK, name))
        times.insert(place, time)
        pieces.insert(place, pieces[place])
    spans = list(pairwise([0.0, *times, simulated.recipe.duration]))
    margins = [_margins(simulated, name, spans) for name in held]
    modes = tuple(HeldMode(tuple(each), tuple(row[number] for row in margins)) for number, each in enumerate(pieces))
    return ModeSequence(tuple(breakpoints), modes, held, smoothed), times


def _unfit_to_hold(simulated: Replay) -> Iterator[str]:
    """One that a control sets off changes with that control's steps, and one that slides has no side."""
    process = simulated.process
    crossings = Counter(each.subject for each in simulated.transitions if each.change is TransitionKind.CROSSING)
    equations = [side for each in process.algebraics.values() for side in (each.condition.left, each.condition.right)]
    controlled = {*process.controls}
    if process.depends_on(*equations) & controlled:
        controlled |= process.algebraics.keys()
    stray = set(_jumps_between_breakpoints(simulated.transitions))
    for name in process.discontinuities:
        names = process.depends_on(name)
        most = PARAMS.most_crossings if names & process.integrated else PARAMS.most_timed_crossings
        is_unknown = name not in simulated.first_pieces or bool(simulated.failure)
        if names & controlled or name in simulated.have_slid or name in stray or crossings[name] > most or is_unknown:
            yield name


def _jumps_between_breakpoints(transitions: Sequence[Transition]) -> Iterator[int | str]:
    last = None
    for each in transitions:
        if each.change is not TransitionKind.JUMP:
            last = each.time
        elif each.time != last:
            yield each.subject


def _margins(simulated: Replay, name: str, spans: Sequence[tuple[float, float]]) -> list[float | None]:
    process, series = simulated.process, simulated.series
    assert series is not None
    function, levels, _ = process.discontinuities[name]
    if not process.depends_on(function) & process.integrated:
        return [0.0] * len(spans)
    values = series(function)
    distances = np.abs(values[:, None] - levels).min(axis=1) / (series.size(function) or 1.0)
    margins: list[float | None] = []
    for start, end in spans:
        within = np.interp(np.linspace(start, end, 102)[1:-1], simulated.times, distances)
        rests = np.mean(within < PARAMS.margin / 10) > PARAMS.resting_share
        margins.append(None if np.isnan(within).any() else -PARAMS.margin if rests else PARAMS.margin)
    return margins
