"""The weighted residuals of all batches as a function of the unknowns, with their Jacobian."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dynsched.fitting.integration import IntegrationError, SensitivityIntegration
from dynsched.fitting.params import FITTING, Precision
from dynsched.fitting.restarts import LoggedSpans
from dynsched.fitting.sensitivities import SensitivityEquations, SpanInputs, constant_names
from dynsched.fitting.unknowns import FitUnknown
from dynsched.problems.arrays import Array
from dynsched.problems.flat import FlatProcess
from dynsched.problems.recorded_batches import constants_in, recipe_of
from dynsched.problems.records import RecordedBatch
from dynsched.problems.unknowns import Sigma
from dynsched.solvers.run import Run

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Evaluation:
    """At some values of the unknowns. `peaks` has the largest magnitude of each state and algebraic."""

    values: Array
    precision: Precision
    residuals: Array
    jacobian: Array
    modelled: Array
    peaks: Array

    @cached_property
    def sum_of_squares(self) -> float:
        return float(self.residuals @ self.residuals)

    @cached_property
    def slopes(self) -> Array:
        """The length of each column of the Jacobian."""
        lengths: Array = np.linalg.norm(self.jacobian, axis=0)
        return lengths


class _FittedBatch:
    """Its samples are in the sequence of its record's columns."""

    def __init__(
        self, process: FlatProcess, record: RecordedBatch, unknowns: Sequence[FitUnknown], measured: Sequence[str]
    ) -> None:
        self.columns = [number for number, each in enumerate(unknowns) if each.batch in (None, record.name)]
        own = [unknowns[number] for number in self.columns]
        given = constants_in(record) | {each.name: each.guess for each in own}
        recipe = recipe_of(process, record, given)
        self.spans = LoggedSpans(recipe, list(process.controls))
        ends = [*(span.end for span in recipe.phases[:-1]), recipe.duration]
        numbers = {**process.parameters, **dict(zip(process.phase_ends, ends, strict=True))}
        numbers |= {process.varying.get(name, name): value for name, value in given.items()}
        names = constant_names(process)
        self.constants = np.array([numbers[name] for name in names])
        self.unknown_rows = [names.index(process.varying.get(each.name, each.name)) for each in own]
        samples = record.measurements
        self.times, self.time_of_sample = np.unique(np.hstack([x.times for x in samples.values()]), return_inverse=True)
        self.name_of_sample = [measured.index(name) for name, each in samples.items() for _ in each.times]


class Residuals:
    """Each is the measured less the modelled value, over its sigma."""

    def __init__(
        self,
        process: FlatProcess,
        records: Sequence[RecordedBatch],
        unknowns: Sequence[FitUnknown],
        sigmas: Mapping[str, Sigma],
    ) -> None:
        self.unknowns = unknowns
        self.guess = np.array([each.guess for each in unknowns])
        self.low, self.high = np.transpose([(each.bounds.low, each.bounds.high) for each in unknowns])
        self._process = process
        self._names = list(sigmas)
        self._batches = [_FittedBatch(process, record, unknowns, self._names) for record in records]
        columns = [(name, each.values) for record in records for name, each in record.measurements.items()]
        self.measured = np.hstack([values for _, values in columns])
        self.name_of_sample = np.array([name for name, values in columns for _ in values])
        self._sigma = np.array([sigmas[name].size for name in self.name_of_sample])
        self._is_relative = np.array([sigmas[name].is_relative for name in self.name_of_sample])
        self._floors = np.array([sigmas[name].floor for name in self.name_of_sample])
        self.data_size = float(np.linalg.norm(np.where(self._is_relative, 1.0, self.measured) / self._sigma))
        keys = dict.fromkeys(process.varying.get(each.name, each.name) for each in unknowns)
        self._equations = SensitivityEquations(process, list(keys), self._names)
        self._sizes = self._first_sizes()
        self.evaluations = 0

    @cached_property
    def _plain_equations(self) -> SensitivityEquations:
        return SensitivityEquations(self._process, [], self._names)

    def _first_sizes(self) -> Array:
        """Of the states and algebraics, from what is known before any run."""
        process = self._process
        names = [*process.states, *process.algebraics]
        sizes = np.array([np.abs(self.measured[self.name_of_sample == name]).max(initial=0.0) for name in names])
        stated = np.array([state.scale or 0.0 for state in process.states.values()])
        for batch in self._batches:
            inputs = batch.spans.inputs_at(0.0, SpanInputs(batch.constants, 0, 0, 0, 0, 0, 0, sizes))
            initial = np.nan_to_num(np.abs(self._equations("initial", 0, 0, 0, 0, inputs.packed())[:, 0]), posinf=0)
            sizes[: len(stated)] = np.max([sizes[: len(stated)], initial, stated], axis=0)
        smallest = sizes[sizes > 0].min() if sizes.any() else 1.0
        return np.where(sizes > 0, sizes, FITTING.unseen_state_share * smallest)

    def rescale(self, point: Evaluation) -> None:
        """Take the sizes of the states from a point that fits. One with a relative sigma counts where it is small."""
        for row, name in enumerate([*self._process.states, *self._process.algebraics]):
            relative = np.abs(point.modelled[self._is_relative & (self._floors == 0) & (self.name_of_sample == name)])
            size = relative.min(initial=point.peaks[row], where=relative > 0)
            if size > FITTING.fine.tolerance * self._sizes[row]:  # less is the rounding of one that stays at 0
                self._sizes[row] = size

    def noise(self, point: Evaluation) -> float:
        """By how much the integrator's error makes the sum of squares differ between nearby points."""
        error = FITTING.noise_share * point.precision.tolerance * self.data_size
        return float(error * point.sum_of_squares**0.5 + (point.precision.tolerance * self.data_size) ** 2)

    def at(self, values: Array, precision: Precision, run: Run, with_jacobian: bool = True) -> Evaluation | None:
        """None where the batches cannot be followed, or a residual has no value."""
        self.evaluations += 1
        equations = self._equations if with_jacobian else self._plain_equations
        with np.errstate(all="ignore"):
            try:
                parts = [self._integrated(batch, equations, values, precision, run) for batch in self._batches]
            except IntegrationError as error:
                log.debug("The point %s is rejected: %s", values, error)
                return None
            rows = np.vstack([part for part, _ in parts])
            modelled, derivatives = rows[:, 0], rows[:, 1:]
            slopes = self._is_relative * self._sigma * np.where(self._floors > 0, np.sign(modelled), 1.0)
            divisors = np.where(self._is_relative, slopes * modelled + self._floors, self._sigma)
            residuals = (self.measured - modelled) / divisors
            factors = -(1 + slopes * residuals) / divisors
            jacobian = derivatives * factors[:, None]
            if not (np.abs(residuals).max() < 1e100 and np.abs(jacobian).max() < 1e150):
                log.debug("The point %s is rejected: a residual or its derivative has no finite value.", values)
                return None
        return Evaluation(values, precision, residuals, jacobian, modelled, np.max([x for _, x in parts], axis=0))

    def _integrated(
        self, batch: _FittedBatch, equations: SensitivityEquations, values: Array, precision: Precision, run: Run
    ) -> tuple[Array, Array]:
        """A row for each sample, with its value and its derivative by every unknown; and the peaks."""
        constants = batch.constants.copy()
        constants[batch.unknown_rows] = own = values[batch.columns]
        inputs = SpanInputs(constants, 0, 0, 0, 0, 0, FITTING.ramp_width * precision.tolerance, self._sizes)
        sizes = np.where(own == 0, 1.0, np.clip(np.abs(own), 1e-100, 1e100)).tolist() if equations.unknown else []
        found = SensitivityIntegration(equations, batch.spans, inputs, batch.times, sizes, precision, run)
        samples = found.values[batch.time_of_sample, batch.name_of_sample]
        rows = np.zeros((len(samples), 1 + len(values)))
        rows[:, [0, *(1 + column for column in batch.columns)][: samples.shape[1]]] = samples
        return rows, found.peaks
