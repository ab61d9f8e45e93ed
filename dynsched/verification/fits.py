"""A fit's sum of squares, from a Runge-Kutta replay of each recorded batch."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dynsched.problems.arrays import Array
from dynsched.problems.errors import InputError
from dynsched.problems.fits import OF_BATCH, FitData
from dynsched.problems.flat import FlatProcess
from dynsched.problems.recorded_batches import SAME_INSTANT, constants_in, equations_of, recipe_of
from dynsched.problems.records import RecordedBatch
from dynsched.problems.results import Verification
from dynsched.problems.schedules import Collocated
from dynsched.problems.unknowns import Sigma
from dynsched.verification.integration import Accuracy, Integration
from dynsched.verification.series import Series
from dynsched.verification.table_ranges import beyond_the_tables
from dynsched.verification.timeline import TransitionKind, constants_of
from dynsched.verification.tolerances import TOLERANCES

REPLAY_NOISE = 1e-7  # of the measured values. Replays on two machines may differ by this much


class ReplayedColumn(NamedTuple):
    """One measured column of one batch, with the model's values at the times of its samples."""

    times: Array
    measured: Array
    modelled: Array

    def residuals(self, sigma: Sigma) -> Array:
        with np.errstate(all="ignore"):
            return sigma.residuals(self.measured, self.modelled)


class RecordReplay:
    """A recorded batch, run again with some fitted `values`. `failure` says why a sample has no modelled value."""

    def __init__(
        self,
        process: FlatProcess,
        record: RecordedBatch,
        values: Mapping[str, float],
        accuracy: Accuracy = Accuracy.FINE,
    ) -> None:
        self.record = record
        constants = constants_in(record) | dict(values)
        own = {key: constants[name] for name, key in process.varying.items() if name in constants}
        process = replace(process, parameters={**process.parameters, **own})
        self.process = process
        sampled = sorted({time for samples in record.measurements.values() for time in samples.times})
        # A replay has a value at each of these times, and a fine one ends a step there.
        stops = Collocated(times=sampled, states={})
        self.recipe = recipe_of(process, record, constants).replace(collocation=stops)
        integration = Integration(process, self.recipe, accuracy=accuracy)
        self.series = Series(process, {**integration.values, **constants_of(process, self.recipe)})
        self.times = integration.values["t"]
        self.jumps = [
            each.time
            for each in integration.transitions
            if each.change is TransitionKind.EVENT
            or (each.change is TransitionKind.PHASE and process.phases[each.phase].set)
        ]
        self.columns: dict[str, ReplayedColumn] = {}
        self.warnings: list[str] = []
        if integration.failure and not (len(self.times) and self.times[-1] >= sampled[-1]):
            self.failure: str | None = f"in {record.label}, {integration.failure}"
            return
        for name, samples in record.measurements.items():
            if name not in process.integrated and name not in process.definitions:
                raise InputError(f'the process has no state, algebraic or definition "{name}". Correct the record.')
            modelled = self.series(name)[list(map(self._index_at, samples.times))]
            self.columns[name] = ReplayedColumn(np.array(samples.times), np.array(samples.values), modelled)
        self.failure = None
        self.warnings = list(beyond_the_tables(process, self.series))

    def _index_at(self, time: float) -> int:
        """A sample is taken before a jump of the states, and after any other change at its time."""
        slack = SAME_INSTANT * self.recipe.duration
        for jump in self.jumps:
            if abs(jump - time) <= slack:
                return int(np.searchsorted(self.times, jump, side="left"))
        return int(np.searchsorted(self.times, time, side="right")) - 1

    def fault(self, sigmas: Mapping[str, Sigma]) -> str | None:
        """Why the batch has no sum of squares."""
        for name, column in self.columns.items():
            if len(undefined := np.flatnonzero(~np.isfinite(column.residuals(sigmas[name])))):
                where = f"at t = {column.times[undefined[0]]:g} in {self.record.label}"
                if column.modelled[undefined[0]] == 0:
                    return f"the sigma of {name} is a share of the model's value, which is 0 {where}"
                return f"{name} has no finite value {where}, where it was measured"
        return self.failure

    def sum_of_squares(self, sigmas: Mapping[str, Sigma]) -> float:
        return math.fsum(np.sum(column.residuals(sigmas[name]) ** 2) for name, column in self.columns.items())


def replays_of(fit: FitData) -> list[RecordReplay]:
    names = [key.partition(OF_BATCH)[0] for key in fit.parameters]
    process = equations_of(fit.process, fit.records, names)
    for key, name in zip(fit.parameters, names, strict=True):
        if name not in (*process.varying, *process.decisions, *process.previous):
            raise InputError("the fit's process has no such parameter. Correct the name.", "parameters", key)
    return [RecordReplay(process, record, fit.values_in(record)) for record in fit.records]


def sigmas_of(fit: FitData) -> dict[str, Sigma]:
    return {name: fit.sigma_of(name) for record in fit.records for name in record.measurements}


def verify_fit(fit: FitData, replays: Sequence[RecordReplay] = ()) -> Verification:
    """The sum of squares at the fitted values, and that the file has the same values everywhere.

    Neither the errors nor the claim of a minimum are checked.
    """
    replays, sigmas = replays or replays_of(fit), sigmas_of(fit)
    violations = [fault for replay in replays if (fault := replay.fault(sigmas))]
    if not violations:
        found = math.fsum(replay.sum_of_squares(sigmas) for replay in replays)
        columns = [(sigmas[name], column) for replay in replays for name, column in replay.columns.items()]
        sizes = [np.abs(1.0 if sigma.is_relative else column.measured) / sigma.size for sigma, column in columns]
        noise = REPLAY_NOISE * max(map(np.max, sizes))
        if not math.isclose(found**0.5, fit.objective**0.5, rel_tol=TOLERANCES.objective / 2, abs_tol=noise):
            violations.append(f"the sum of squares is {found:.9g} in the replay, and not {fit.objective:.9g}")
    for name, estimate in fit.parameters.items():
        if not estimate.bounds.low <= estimate.value <= estimate.bounds.high:
            violations.append(f"{name} = {estimate.value:.9g} lies outside its bounds")
    for name, value in fit.region.values.items() if fit.region else ():
        if name not in fit.parameters or fit.parameters[name].value != value:
            violations.append(
                f"the confidence region is centred on {name} = {value:.9g}, which is not the fitted value"
            )
    warnings = list(dict.fromkeys(text for replay in replays for text in replay.warnings))
    return Verification(ok=not violations, violations=violations, warnings=warnings or None)
