"""Controls with several good regimes, as a temperature that induces a culture, or one that lets a catalyst recover.

No gradient leads from one to another, so each of the control's intervals stays in the regime where it starts.
Pontryagin's maximum principle shows where another regime would pay: there the Hamiltonian has a higher maximum.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.sparse import csr_array

from dynsched.collocation.batch_nlp import BatchNLP, BatchNlpParams, BatchObjective, Optimum
from dynsched.collocation.guess import Guess
from dynsched.collocation.model import BatchModel
from dynsched.problems.arrays import Array, Indices
from dynsched.problems.flat import FlatProcess
from dynsched.problems.switches import Form, switches_of
from dynsched.solvers.nlp.symbolic import builds_expressions
from dynsched.verification.integration import Accuracy
from dynsched.verification.replay import Replay, replay
from dynsched.verification.series import Series


@dataclass(frozen=True)
class RegimeParams:
    near: float = 3.0
    """A switching function of this size is within its transition."""
    far: float = 9.0
    """At this size it has left the transition: its term is 1e-4 from its limit."""
    levels: int = 33
    """Of a control, which are tried in each interval."""
    most_intervals: int = 128
    """On a finer mesh, the intervals keep their regimes."""
    least_gain: float = 1e-3
    """Of the objective's terms, for which a change of regime is worth a solve."""
    singles: int = 3
    """The most promising changes are also simulated one by one."""
    most_rounds: int = 8
    """Of changes, for one optimum."""


PARAMS = RegimeParams()
FEASIBLE = 1e-6  # of a scaled row


class _RegimeChange(NamedTuple):
    """One number of the NLP's vector gets another value. `gain` is relative, and of first order."""

    gain: float
    place: int
    value: float


def jumping_controls(process: FlatProcess) -> list[str]:
    """Those that may take any value of a closed range in each interval."""
    return [
        name
        for name, control in process.controls.items()
        if control.moves != (0, 1) and control.max_rate is None and control.values is None
        if 0 < control.high - control.low < math.inf
    ]


def switching_controls(simulated: Replay) -> list[str]:
    """Those that are free to jump, and whose range leads into and out of a smooth switch midway through this batch."""
    process = simulated.process
    if not len(simulated.times) or process.has_phases:
        return []
    steps = [switch for switch in switches_of(process) if switch.form is Form.STEP]
    middle, count = len(simulated.times) // 2, 8 * PARAMS.levels
    series = {"t": simulated.times, **simulated.values}
    instant = {name: np.full(count, values[middle]) for name, values in series.items()}
    constants = {**simulated.recipe.decisions, "duration": simulated.recipe.duration}
    found = []
    for name in jumping_controls(process):
        control = process.controls[name]
        swept = Series(process, {**instant, **constants, name: np.linspace(control.low, control.high, count)})
        if any(_is_passed(swept(switch.function)) for switch in steps if name in switch.names):
            found.append(name)
    return found


def _is_passed(function: Array) -> bool:
    is_entered = (np.abs(function) < PARAMS.near).any() or ((function < 0).any() and (function > 0).any())
    return bool(is_entered and (np.abs(function) > PARAMS.far).any())


def unused_gain(batch_nlp: BatchNLP, objective: BatchObjective, found: Optimum, controls: list[str]) -> float:
    """What each interval's best regime would add by itself, in the objective's units.

    It estimates what ever finer intervals could gain by alternating between regimes, which no local solve shows.
    """
    lagrangian = _Lagrangian(batch_nlp, objective, found)
    return objective.size(found) * sum(change.gain for name in controls for change in lagrangian.changes(name))


def in_other_regimes(
    batch_nlp: BatchNLP, objective: BatchObjective, found: Optimum, controls: list[str]
) -> Guess | None:
    """The optimum with some intervals in other regimes, if a simulation of that promises more."""
    model = found.model
    lagrangian = _Lagrangian(batch_nlp, objective, found)
    changes = sorted((each for name in controls for each in lagrangian.changes(name)), reverse=True)
    if sum(change.gain for change in changes) < PARAMS.least_gain:
        return None
    # Each gain supposes that the other intervals stay as they are, so all the changes together may overshoot.
    groups = [[change] for change in changes[: PARAMS.singles]]
    groups += [changes[: len(changes) >> halvings] for halvings in range(len(changes).bit_length() - 1)]
    if len(changes) > 2:
        groups += [[change for change in changes if change.place % 2 == odd] for odd in (0, 1)]
    # A simulation understates the gain, as the duration and the other controls have not yet followed.
    best, most = None, BatchNlpParams.same_optimum
    for group in groups:
        vector = found.vector.copy()
        vector[[change.place for change in group]] = [change.value for change in group]
        recipe = model.recipe(vector).replace(collocation=None)
        simulated = replay(model.process, recipe, stop=lambda: batch_nlp.run.over, accuracy=Accuracy.ROUGH)
        if not simulated.failure:
            guess = Guess.of(simulated)
            if (gain := lagrangian.gain(model.follow(guess.trajectory))) > most:
                best, most = guess, gain
    return best


class _Lagrangian:
    """With an optimum's multipliers. As a function of one interval's controls, it is that interval's Hamiltonian."""

    def __init__(self, batch_nlp: BatchNLP, objective: BatchObjective, found: Optimum) -> None:
        self._model = model = found.model
        self._vector = found.vector
        size = objective.size(found) / (np.abs(objective.weights * model.scales.outcome).max() or 1.0)
        self._prices = batch_nlp.row_prices(objective, found.multipliers) / size
        self._at_optimum = self._rows(found.vector[:, None])

    def gain(self, vector: Array) -> float:
        """Over the optimum, relative."""
        gain = float(self._prices @ (self._rows(vector[:, None]) - self._at_optimum)[:, 0])
        return gain if math.isfinite(gain) else -math.inf

    def changes(self, control: str) -> list[_RegimeChange]:
        """For each interval in which the Hamiltonian has a higher maximum, the control's value there."""
        model, changes = self._model, []
        places = np.arange(model.index.size)[model.index.slices[control]]
        if len(places) > PARAMS.most_intervals:
            return []
        for group, rows in _independent_groups(model, places):
            vectors = np.repeat(self._vector[:, None], PARAMS.levels, axis=1)
            vectors[group] = levels = np.linspace(model.lower[group], model.upper[group], PARAMS.levels, axis=1)
            for place, values, gains in zip(group, levels, rows @ self._row_gains(vectors), strict=True):
                if gains.max() > PARAMS.least_gain / len(places):
                    changes.append(_RegimeChange(float(gains.max()), int(place), float(values[gains.argmax()])))
        return changes

    def _row_gains(self, vectors: Array) -> Array:
        """An inequality only rules values out: the room that a value leaves in it is of no use within an interval."""
        model, rows = self._model, self._rows(vectors)
        gains = self._prices[:, None] * (rows - self._at_optimum)
        limits = np.flatnonzero(model.g_lower < model.g_upper)
        excesses = np.maximum(model.g_lower[limits, None] - rows[limits], rows[limits] - model.g_upper[limits, None])
        gains[limits] = np.where(excesses <= FEASIBLE, 0.0, -np.inf)
        return np.where(np.isfinite(gains), gains, -np.inf)

    def _rows(self, vectors: Array) -> Array:
        g, outcomes = (part.full() for part in self._model.function(vectors))
        return np.vstack([g, outcomes / self._model.scales.outcome[:, None]])


@builds_expressions
def _independent_groups(model: BatchModel, places: Indices) -> list[tuple[Indices, csr_array]]:
    """Groups of places that share no row, so that one evaluation serves a group; and the rows of each place."""
    depends = ca.vertcat(*(model.function.jac_sparsity(output, 0) for output in range(2)))
    pattern = ca.DM(depends, 1)[:, places.tolist()]
    rows = csr_array(pattern.sparse().T)
    groups = ca.DM(pattern.sparsity().uni_coloring(), 1).full().T.astype(bool)
    return [(places[members], rows[members]) for members in groups]
