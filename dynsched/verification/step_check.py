"""Whether an integration step has passed over a switch or a pulse.

Error control only knows the rates at a step's stages. A switching function changes smoothly even where its term does
not, so its values within the step show what lies between them.
"""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from dynsched.problems.arrays import Array
from dynsched.problems.flat import FlatProcess
from dynsched.problems.switches import Form, Switch
from dynsched.verification.params import STEP_CHECK
from dynsched.verification.tape import VectorTape

# For each smooth form: the size of the switching function beyond which its term has settled, and how far one step may
# move it within that range. A step only has to land on the transition, as error control then follows it.
RANGES = {Form.STEP: (40.0, 8.0), Form.SATURATION: (7.0, 5.0), Form.WAVE: (math.inf, math.pi)}
_ZOOM = np.linspace(0, 1, 18)[1:-1]

Sampler = Callable[[Array], Array]  # from times to a row for each input, the time first


class StepCheck:
    """For one batch. A sign change that stays within `noise` of a state's switching function is no kink."""

    def __init__(
        self,
        process: FlatProcess,
        switches: Sequence[Switch],
        inputs: Sequence[str],
        constants: Mapping[str, float],
        noise: float,
    ) -> None:
        switches = sorted(switches, key=lambda switch: switch.form is not Form.KINK)
        used = frozenset().union(*(switch.names for switch in switches)) - set(inputs)
        definitions = {name: tree for name, tree in process.definitions.items() if name in used}
        self._tape = VectorTape(inputs, [switch.function for switch in switches], definitions, constants)
        kinks = [switch for switch in switches if switch.form is Form.KINK]
        integrated = process.integrated
        self._kinks = len(kinks)
        self._noise = np.array([noise if kink.names & integrated else STEP_CHECK.rounding for kink in kinks]).reshape(
            -1, 1
        )
        self._peaks = np.zeros((self._kinks, 1))
        smooth = switches[self._kinks :]
        ranges = np.array([RANGES[switch.form] for switch in smooth]).reshape(-1, 2)
        ranges[[switch.in_path and not switch.names & integrated for switch in smooth], 1] *= STEP_CHECK.path_stride
        self._settled = ranges[:, :1]
        self._stride = ranges[:, 1:]
        self._shortest = STEP_CHECK.rounding * constants["duration"]

    def shortened_end(self, inputs: Array, sample: Sampler) -> float | None:
        """Where the step should have ended, or None if it stands. `inputs` are its samples, as `sample` gives them."""
        times, values = inputs[0], self._tape.rows(inputs)
        start, end = times[0], times[-1]
        if end - start <= 2 * self._shortest or self._changes_little(values):
            return None
        for _ in range(STEP_CHECK.most_zooms):
            stop, is_located = self._first_stop(times, values)
            cells = [cell for cell in self._hidden_extremes(times, values) if stop is None or cell <= stop]
            if stop is not None and not is_located:
                cells.append(stop)
            lengths = np.diff(times)
            cells = sorted({cell for cell in cells if lengths[cell] > 1e-3 * self._shortest})
            if not cells:
                break
            added = (times[cells, None] + lengths[cells, None] * _ZOOM).ravel()
            times, sorting = np.unique(np.append(times, added), return_index=True)
            values = np.hstack([values, self._tape.rows(sample(added))])[:, sorting]
        stop, _ = self._first_stop(times, values)
        if stop is None or times[stop] >= end - self._shortest:
            return None
        return float(max(times[stop], start + self._shortest))

    def _changes_little(self, values: Array) -> bool:
        """The quick answer for most steps: every function changes little, against its range or its distance from 0."""
        lowest = values.min(axis=1, keepdims=True)
        highest = values.max(axis=1, keepdims=True)
        change, kinks = highest - lowest, self._kinks
        if kinks:
            sizes = np.maximum(highest[:kinks], -lowest[:kinks])
            self._peaks = np.where(np.isfinite(sizes), np.maximum(self._peaks, sizes), self._peaks)
            if not (2 * change[:kinks] <= sizes).all():
                return False
        return bool((change[kinks:] <= self._stride / 2).all())

    def _progress(self, smooth: Array) -> Array:
        """In strides, through each smooth transition."""
        progress: Array = np.clip(smooth, -self._settled, self._settled) / self._stride
        return progress

    def _sides(self, kinked: Array) -> Array:
        """1 or -1, and 0 where the sign may be noise."""
        return np.where(np.abs(kinked) > self._noise * self._peaks, np.sign(kinked), 0.0)

    def _first_stop(self, times: Array, values: Array) -> tuple[int | None, bool]:
        """The last sample before the step goes too far, and whether that is close enough to end the step there."""
        stops: list[tuple[int, bool]] = []
        sides = self._sides(values[: self._kinks])
        for row in np.flatnonzero((sides.max(axis=1) > 0) & (sides.min(axis=1) < 0)):
            beyond = max(np.argmax(sides[row] > 0), np.argmax(sides[row] < 0))
            before = np.flatnonzero(values[row, :beyond] * sides[row, beyond] < 0)
            stops.append((int(before[-1]), False))
        strides = np.nan_to_num(np.abs(np.diff(self._progress(values[self._kinks :]))), posinf=0.0)
        covered = np.cumsum(strides, axis=1)
        for row in np.flatnonzero(covered[:, -1] > STEP_CHECK.most_strides):
            cell = int(np.argmax(covered[row] > 1))
            stops.append((cell, bool(strides[row, cell] < 0.5)))
        return min(stops, default=(None, True))

    def _hidden_extremes(self, times: Array, values: Array) -> list[int]:
        """The cells beside each sampled extreme whose true value may lie across a kink or well into a transition."""
        rises = np.diff(values)
        turns = rises[:, :-1] * rises[:, 1:] < 0
        if not turns.any():
            return []
        lengths = np.diff(times)
        slopes = rises / lengths
        # A function that bends one way stays within the chords beside it, prolonged.
        reach = np.maximum(np.abs(slopes[:, :-1]) * lengths[1:], np.abs(slopes[:, 1:]) * lengths[:-1])
        sampled = values[:, 1:-1]
        possible = sampled + np.sign(rises[:, :-1]) * reach
        kinks = self._kinks
        beyond_zero = possible[:kinks] * rises[:kinks, :-1] > 0
        crosses = beyond_zero & (self._sides(possible[:kinks]) != self._sides(sampled[:kinks]))
        advances = (
            np.abs(self._progress(possible[kinks:]) - self._progress(sampled[kinks:])) > STEP_CHECK.hidden_advance
        )
        cells = np.flatnonzero((turns & np.vstack([crosses, advances])).any(axis=0))
        return [*cells.tolist(), *(cells + 1).tolist()]
