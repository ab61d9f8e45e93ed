"""The tests, signs and tables of steps in a replay. Each keeps its value through a step, which ends where it changes.

Where the equations on both sides of a level drive the batch back to it, as under a thermostat, the batch slides along
that level. The value is then the blend that keeps it there, as in Filippov's solution.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Protocol

import numpy as np

from dynsched.problems.arrays import Array
from dynsched.problems.expressions import Call, Node, call
from dynsched.problems.flat import FlatProcess
from dynsched.verification.params import DISCONTINUITIES
from dynsched.verification.tape import VectorTape
from dynsched.verification.timeline import TransitionKind

_ZOOM = np.linspace(0, 1, 18)[1:-1]


class Probe(Protocol):
    """The batch at one time and state, under the values that are held."""

    def functions(self) -> Array:
        """Of each discontinuity, and then the size of each one's terms."""

    def slopes(self) -> Array:
        """How fast each function changes. It is 0 where that is within rounding."""

    def literal(self, name: str) -> float:
        """A discontinuity's value as its expression gives it."""


def functions_and_sizes(process: FlatProcess) -> list[Node]:
    functions = [each.function for each in process.discontinuities.values()]
    terms = [each.arguments if isinstance(each, Call) and each.function == "-" else (each, 0.0) for each in functions]
    return [*functions, *(call("max", call("abs", left), call("abs", right)) for left, right in terms)]


class HeldValues:
    """It keeps each discontinuity's value in `values`. `inputs` are the names of the rows of a step's samples."""

    def __init__(self, process: FlatProcess, values: dict[str, float], inputs: Sequence[str]) -> None:
        self._values = values
        self._names = list(process.discontinuities)
        self._of = list(process.discontinuities.values())
        self._rows = [list(inputs).index(name) for name in self._names]
        self._is_integrated = [bool(process.depends_on(each.function) & process.integrated) for each in self._of]
        trees = functions_and_sizes(process)
        used = process.depends_on(*trees) - set(inputs)
        definitions = {name: tree for name, tree in process.definitions.items() if name in used}
        self._tape = VectorTape(inputs, trees, definitions, values)
        self._sizes = np.zeros(len(self._of))
        self._resting: dict[int, int] = {}  # the level that a function has reached, and not yet left
        self.pieces = [0] * len(self._of)
        self.sliding: dict[int, int] = {}  # the level along which each slides
        self.have_slid: set[str] = set()
        values.update((name, each.values[0]) for name, each in process.discontinuities.items())

    def settle(self, instant: Probe) -> list[tuple[TransitionKind, str, int]]:
        """Give each the value with which the batch goes on from here. Tells which have changed, and to which piece."""
        changes = []
        count = len(self._of)
        functions = instant.functions()
        for number, name in enumerate(self._names):
            before = self.pieces[number], self._values[name]
            if math.isfinite(functions[number]):
                self._sizes[number] = max(self._sizes[number], functions[count + number])
                is_on_a_level = self._settle_one(number, functions[number], instant)
                if self.pieces[number] != before[0]:
                    changes.append(
                        (TransitionKind.CROSSING if is_on_a_level else TransitionKind.JUMP, name, self.pieces[number])
                    )
            if self._values[name] != before[1]:  # a later function may use it
                functions = instant.functions()
        return changes

    def _settle_one(self, number: int, function: float, instant: Probe) -> bool:
        name, (_, levels, values) = self._names[number], self._of[number]
        piece = bisect_right(levels, function)
        level = min(range(max(piece - 1, 0), min(piece + 1, len(levels))), key=lambda n: abs(levels[n] - function))
        was_sliding = self.sliding.pop(number, None) == level
        was_resting = self._resting.pop(number, None) == level and self._is_integrated[number]
        reach = DISCONTINUITIES.drift if was_sliding else 2 * DISCONTINUITIES.noise
        if abs(function - levels[level]) > reach * self._sizes[number]:
            self._hold(number, piece)
            return False
        self._resting[number] = level
        held = self._values[name]
        from_below, from_above = (self._slope_with(number, value, instant) for value in values[level : level + 2])
        if from_below > 0 > from_above:
            self.sliding[number] = level
            self.have_slid.add(name)
            self._values[name] = held
        elif from_below > 0 or from_above < 0:
            self._hold(number, level + 1 if from_below > 0 else level)
        else:  # either side would do
            self._values[name] = value = held if was_resting and not was_sliding else instant.literal(name)
            self.pieces[number] = level if value == values[level] else level + 1
        return True

    def _hold(self, number: int, piece: int) -> None:
        self.pieces[number] = piece
        self._values[self._names[number]] = self._of[number].values[piece]

    def _slope_with(self, number: int, value: float, instant: Probe) -> float:
        self._values[self._names[number]] = value
        return float(instant.slopes()[number])

    def slide(self, instant: Probe) -> None:
        """Blend the values of those that slide, so that their functions stay where they are."""
        numbers = list(self.sliding)
        below, above = np.transpose([self._of[n].values[level : level + 2] for n, level in self.sliding.items()])

        def slopes_at(shares: Array) -> Array:
            blends = (below + shares * (above - below)).tolist()
            self._values.update((self._names[n], blend) for n, blend in zip(numbers, blends, strict=True))
            return instant.slopes()[numbers]

        shares = np.zeros(len(numbers))
        slopes = slopes_at(shares)
        effects = np.transpose([slopes_at(row) - slopes for row in np.eye(len(numbers))])
        inverse = _pseudo_inverse(effects)
        for _ in range(DISCONTINUITIES.most_iterations):
            shares = shares - inverse @ slopes
            slopes = slopes_at(shares)
            if not np.abs(inverse @ slopes).max() > DISCONTINUITIES.noise:
                break

    @contextmanager
    def as_written(self, instant: Probe) -> Iterator[None]:
        """For a trial step beyond a level, where the side that is held may have no value."""
        held = {name: self._values[name] for name in self._names}
        try:
            for name in self._names:
                self._values[name] = instant.literal(name)
            yield
        finally:
            self._values.update(held)

    def first_change(self, samples: Array, sample: Callable[[Array], Array]) -> float | None:
        """When, within a step with these samples, a value stops being the one that is held."""
        times, room = samples[0], self._room(samples, is_new=True)
        # One that starts beyond its level by rounding has to go further.
        least = np.minimum(room[:, :1], 0.0) - 1
        room = room - least
        for _ in range(DISCONTINUITIES.most_zooms):
            beyond = np.flatnonzero((room < 0).any(axis=0))
            last = int(beyond[0]) if len(beyond) else len(times) - 1
            cells = _hidden_dips(times[: last + 1], room[:, : last + 1])
            if len(beyond) and room[:, last].min() < -0.1:
                cells.append(last - 1)
            lengths = np.diff(times)
            cells = sorted({cell for cell in cells if lengths[cell] > 1e-14 * times[-1]})
            if not cells:
                break
            added = (times[cells, None] + lengths[cells, None] * _ZOOM).ravel()
            times, sorting = np.unique(np.append(times, added), return_index=True)
            room = np.hstack([room, self._room(sample(added)) - least])[:, sorting]
        beyond = np.flatnonzero((room < 0).any(axis=0))
        return float(times[beyond[0]]) if len(beyond) else None

    def _room(self, samples: Array, is_new: bool = False) -> Array:
        """How far each function is from the two ends of its piece, in multiples of its noise."""
        functions, sizes = np.split(self._tape.rows(samples), 2)
        if is_new:
            self._sizes = np.maximum(self._sizes, sizes.max(axis=1, initial=0.0, where=np.isfinite(sizes)))
        rows = []
        for number, (_, levels, values) in enumerate(self._of):
            if number in self.sliding:
                below, above = values[self.sliding[number] : self.sliding[number] + 2]
                share = (samples[self._rows[number]] - below) / (above - below)
                rows += [share / DISCONTINUITIES.blend_noise, (1 - share) / DISCONTINUITIES.blend_noise]
                continue
            piece, noise = self.pieces[number], DISCONTINUITIES.noise * self._sizes[number] or 1.0
            if piece > 0:
                rows.append((functions[number] - levels[piece - 1]) / noise)
            if piece < len(levels):
                rows.append((levels[piece] - functions[number]) / noise)
        room: Array = np.nan_to_num(np.array(rows), nan=0.0, posinf=1e30, neginf=-1e30)
        return room

    def pieces_by_name(self) -> Mapping[str, int]:
        return dict(zip(self._names, self.pieces, strict=True))


def _pseudo_inverse(matrix: Array) -> Array:
    """Most often one value slides, and a division is far quicker."""
    if matrix.size == 1:
        return 1 / matrix if abs(matrix[0, 0]) > 0 else np.zeros((1, 1))
    inverse: Array = np.linalg.pinv(np.nan_to_num(matrix), rcond=1e-8)
    return inverse


def _hidden_dips(times: Array, room: Array) -> list[int]:
    """The cells beside each sampled minimum that may dip below zero. It would stay above the chords beside it."""
    lengths = np.diff(times)
    slopes = np.diff(room) / lengths
    is_minimum = (slopes[:, :-1] < 0) & (slopes[:, 1:] > 0)
    reach = np.maximum(-slopes[:, :-1] * lengths[1:], slopes[:, 1:] * lengths[:-1])
    cells = np.flatnonzero((is_minimum & (room[:, 1:-1] < reach)).any(axis=0))
    return [*cells.tolist(), *(cells + 1).tolist()]
