"""Iterated greedy search over the sequence of a flow plant's batches (after Ruiz and Stützle, 2007).

Whatever its storage rules, a batch turns the times at which the units fall free into new such times by a matrix of
longest paths. With these times from the start (heads) and to the end (tails), one pass tries a batch in every
position. Many independent searches advance in step, so that each NumPy call works for all of them.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dynsched.problems.changeovers import IDLE
from dynsched.scheduling.sequential.core.groups import BatchGroup
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.state import SequentialState
from dynsched.scheduling.sequential.core.steps import discharge, longest_wait, offered_at
from dynsched.scheduling.sequential.core.structure import flow_units, has_plain_timing
from dynsched.scheduling.sequential.heuristics.list_scheduling import PlacementRequest, place_in_sequence
from dynsched.solvers.logs import timed_search
from dynsched.solvers.run import Run

Times = NDArray[np.float64]
Sequences = NDArray[np.intp]  # groups by position and search


@dataclass(frozen=True)
class IteratedGreedyParams:
    window: int = 60
    """A longer sequence is searched this many positions at a time, as a pass grows with their square."""
    numbers_per_pass: int = 40_000
    """Sets how many searches advance in step: enough to hide the cost of a NumPy call."""
    fewest_searches: int = 4
    most_searches: int = 64
    temperature: float = 0.04
    """For accepting a longer makespan, in mean processing times."""
    most_removed: int = 8
    """Batches that a destruction takes out at once."""
    most_reinsertions: int = 12
    """Of single batches, as the local search after each reconstruction."""
    takeover_probability: float = 0.2
    """That after a round the worst search goes on from a better one's sequence."""
    most_patience: int = 20_000
    """Rounds without a gain, on top of as many as it took to find the best sequence."""
    sweep_patience: int = 10
    """The same for a long sequence, in sweeps of the window."""


PARAMS = IteratedGreedyParams()


def suits_iterated_greedy(instance: Instance) -> bool:
    undated = all(group.release == 0 and math.isinf(group.deadline) for group in instance.groups)
    timed = instance.plant.objective in ("makespan", "productivity")
    return timed and undated and has_plain_timing(instance) and flow_units(instance) is not None


def _longest_paths(instance: Instance, group: BatchGroup) -> Times:
    """From unit u falling free to unit v falling free again, with this batch in between."""
    steps = list(group.steps())
    starts = np.add([step.load for step in steps], [0.0, *(step.transfer for step in steps[:-1])])
    ends = starts + [instance.shortest(group, step) for step in steps]
    leads = [offered_at(step, 0.0, start, end) for step, start, end in zip(steps, starts, ends, strict=True)]
    between = np.zeros((len(steps), len(steps)))  # from entering one unit to entering another
    for first in range(len(steps)):
        for last in range(first + 1, len(steps)):
            between[first, last] = between[first, last - 1] + leads[last - 1]
            between[last, first] = between[last - 1, first] - leads[last - 1] - longest_wait(steps[last - 1])
    paths = between + ends
    for number, step in enumerate(steps[:-1]):
        if step.link == "consecutive" and step.storage == "NIS":
            paths[:, number] = np.maximum(paths[:, number], between[:, number + 1])
    return np.array([[step.setup] for step in steps]) + paths + [discharge(step) for step in steps]  # type: ignore[no-any-return]


class _Ends(NamedTuple):
    """What surrounds the positions being searched."""

    head: Times
    before: int
    tail: Times
    after: int


class _FlowLine:
    """The plant as arrays. Groups are numbered, and the number after the last stands for the idle plant."""

    def __init__(self, instance: Instance) -> None:
        units = flow_units(instance) or []
        self.idle = len(instance.groups)
        paths = [_longest_paths(instance, group) for group in instance.groups]
        self.paths = np.stack(paths, axis=-1)  # from, to, group
        self.ready = np.array([instance.ready[unit] for unit in units])
        self.mean_time = float(np.einsum("uul->ul", self.paths).mean())
        names = list(dict.fromkeys([*(group.product for group in instance.groups), IDLE]))
        numbers = {name: number for number, name in enumerate(names)}
        self._product = np.array([*(numbers[group.product] for group in instance.groups), numbers[IDLE]])
        self._changeovers = None
        if any(instance.changeovers.listed(unit) for unit in units):
            self._changeovers = np.zeros((len(units), len(names), len(names)))
            for place, unit in enumerate(units):
                for (before, after), cleanings in instance.changeovers.listed(unit).items():
                    if before in numbers and after in numbers:  # a forbidden pair costs more than any sequence saves
                        time = min((cleaning.time for cleaning in cleanings), default=10 * instance.horizon)
                        self._changeovers[place, numbers[before], numbers[after]] = time

    def changeover(self, before: Sequences, after: Sequences) -> Times | float:
        if self._changeovers is None:
            return 0.0
        return self._changeovers[:, self._product[before], self._product[after]]

    def heads_and_tails(self, sequences: Sequences, ends: _Ends) -> tuple[Times, Times, Sequences]:
        """For each gap of each sequence: when the units fall free, and how long after their next set-up all ends."""
        length, searches = sequences.shape
        framed = np.vstack([np.full(searches, ends.before), sequences, np.full(searches, ends.after)])
        paths = self.paths[:, :, sequences]
        # The tails are the heads of the line run backwards, so one loop makes both.
        both = np.concatenate([paths, paths.transpose(1, 0, 2, 3)[:, :, ::-1]], axis=3)
        if not isinstance(gaps := self.changeover(framed[:-1], framed[1:]), float):
            both += np.concatenate([gaps[:, :-1], gaps[:, :0:-1]], axis=2)[:, None]
        both = np.ascontiguousarray(both.transpose(2, 0, 1, 3))
        times = np.empty((length + 1, len(ends.head), 2 * searches))
        times[0, :, :searches] = ends.head[:, None]
        times[0, :, searches:] = ends.tail[:, None]
        for position in range(length):
            np.maximum.reduce(both[position] + times[position][:, None], axis=0, out=times[position + 1])
        return times[:, :, :searches].transpose(1, 0, 2), times[::-1, :, searches:].transpose(1, 0, 2), framed

    def makespans(self, sequences: Sequences, ends: _Ends) -> Times:
        heads, tails, framed = self.heads_and_tails(sequences, ends)
        return (heads[:, 0] + self.changeover(framed[0], framed[1]) + tails[:, 0]).max(axis=0)  # type: ignore[no-any-return]

    def insert(
        self, sequences: Sequences, groups: Sequences, ends: _Ends, rng: np.random.Generator
    ) -> tuple[Sequences, Times]:
        """Put one batch into each sequence where it lengthens it least. Ties are broken at random."""
        heads, tails, framed = self.heads_and_tails(sequences, ends)
        heads = heads + self.changeover(framed[:-1], groups)
        tails = tails + self.changeover(groups, framed[1:])
        spans = ((heads[:, None] + self.paths[:, :, None, groups]).max(axis=0) + tails).max(axis=0)
        places = (spans + rng.random(spans.shape) * 1e-7 * self.mean_time).argmin(axis=0)
        gaps = np.arange(len(spans))[:, None]
        longer = np.where(gaps < places, framed[1:], np.where(gaps == places, groups, framed[:-1]))
        return longer, spans[places, np.arange(len(groups))]


def _take_out(sequences: Sequences, places: Sequences) -> tuple[Sequences, Sequences]:
    kept = np.where(np.arange(len(sequences) - 1)[:, None] < places, sequences[:-1], sequences[1:])
    return kept, sequences[places, np.arange(sequences.shape[1])]


def _rounds(
    line: _FlowLine, sequence: Sequences, ends: _Ends, rng: np.random.Generator, run: Run
) -> Iterator[Sequences | None]:
    """After each round of destruction and reconstruction, the best sequence if it is new."""
    length = len(sequence)
    searches = PARAMS.numbers_per_pass // (length * len(ends.head) ** 2)
    searches = min(max(searches, PARAMS.fewest_searches), PARAMS.most_searches)
    sequences = np.repeat(sequence[:, None], searches, axis=1)
    spans = line.makespans(sequences, ends)
    best = spans[0]
    while True:
        trials, trial_spans = sequences, spans
        destruction = int(rng.integers(2, min(length, PARAMS.most_removed) + 1))
        reinsertions = [1] * min(length // 2, PARAMS.most_reinsertions)
        for removed in (destruction, *reinsertions):
            taken = []
            for _ in range(removed):
                trials, groups = _take_out(trials, rng.integers(len(trials), size=searches))
                taken.append(groups)
            for groups in taken:
                trials, trial_spans = line.insert(trials, groups, ends, rng)
            run.check()
        accepted = trial_spans <= spans + PARAMS.temperature * line.mean_time * rng.exponential(size=searches)
        sequences = np.where(accepted, trials, sequences)
        spans = np.where(accepted, trial_spans, spans)
        if rng.random() < PARAMS.takeover_probability:
            worst = spans.argmax()
            better = np.argsort(spans)[rng.integers(searches // 2)]
            sequences[:, worst] = sequences[:, better]
            spans[worst] = spans[better]
        improved = trial_spans.min() < best - 1e-9 * line.mean_time
        best = min(best, trial_spans.min())
        yield trials[:, trial_spans.argmin()] if improved else None


@timed_search("searching the sequences of a flow shop")
def iterated_greedy(state: SequentialState, run: Run) -> Iterator[None]:
    """Improve the best schedule's sequence until that has long stopped paying."""
    instance, line = state.instance, _FlowLine(state.instance)
    numbers = {group: number for number, group in enumerate(instance.groups)}
    if state.best:
        groups = [batch.group for batch in state.best]
    else:
        groups = [group for group in instance.groups for _ in range(group.fewest)]
    sequence = np.array([numbers[group] for group in groups], dtype=np.intp)
    rng = np.random.default_rng(run.options.seed)
    if len(set(groups)) < 2:
        return
    whole = _Ends(line.ready, line.idle, np.zeros(len(line.ready)), line.idle)
    if len(sequence) <= PARAMS.window:
        improvements = _rounds(line, sequence, whole, rng, run)
        patience = min(len(sequence) ** 3 // 8, PARAMS.most_patience)
    else:
        improvements = _sweeps(line, sequence, whole, rng, run)
        patience = PARAMS.sweep_patience
    last = 0  # the turn of the last gain
    for turn, better in enumerate(improvements):
        if better is not None:
            state.offer(place_in_sequence(instance, [PlacementRequest(instance.groups[number]) for number in better]))
            last = turn
        if turn > 2 * last + patience:
            return
        yield


def _sweeps(
    line: _FlowLine, sequence: Sequences, whole: _Ends, rng: np.random.Generator, run: Run
) -> Iterator[Sequences | None]:
    """Windows along a long sequence. Each sweep is more thorough than the last, so the first ends soon."""
    best = line.makespans(sequence[:, None], whole)[0]
    sequence = sequence.copy()
    for sweep in count():
        width = min(PARAMS.window, 16 + 8 * sweep)
        heads, tails, framed = line.heads_and_tails(sequence[:, None], whole)
        head, before = heads[:, 0, 0], line.idle
        edges = [0, *range(int(rng.integers(2, width)), len(sequence) - 1, width), len(sequence)]
        for first, last in pairwise(edges):
            ends = _Ends(head, before, tails[:, last, 0], framed[last + 1, 0])
            rounds = _rounds(line, sequence[first:last].copy(), ends, rng, run)
            for _, better in zip(range(1 + sweep), rounds, strict=False):
                if better is not None:
                    sequence[first:last] = better
            head = line.heads_and_tails(sequence[first:last, None], ends)[0][:, -1, 0]
            before = sequence[last - 1]
        span = line.makespans(sequence[:, None], whole)[0]
        yield sequence.copy() if span < best - 1e-9 * line.mean_time else None
        best = min(best, span)
