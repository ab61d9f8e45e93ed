"""A whole fit: the starts, the fine descent, the statistics, and the verifier's replay."""

import logging
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from dynsched.fitting.covariance import Covariance, has_effect
from dynsched.fitting.descent import TrustRegionSearch
from dynsched.fitting.estimates import Estimates
from dynsched.fitting.misfits import misfits
from dynsched.fitting.params import FITTING
from dynsched.fitting.regions import confidence_region
from dynsched.fitting.replays import FitReplay
from dynsched.fitting.residuals import Evaluation, Residuals
from dynsched.fitting.starts import StartSearch
from dynsched.fitting.unknowns import FitUnknown, unknowns_of, written_out
from dynsched.problems.arrays import Array, Mask
from dynsched.problems.display import counted
from dynsched.problems.errors import InputError, suggest
from dynsched.problems.fits import FitData
from dynsched.problems.flat import FlatProcess
from dynsched.problems.processes import Process
from dynsched.problems.recorded_batches import equations_of
from dynsched.problems.records import RecordedBatch
from dynsched.problems.uncertainty import MAX_UNCERTAIN, ConfidenceRegion
from dynsched.problems.unknowns import Sigma, bounds_by_name, sigmas_by_name, with_numbers
from dynsched.solvers.run import Run, StoppedError

log = logging.getLogger(__name__)


def fit_records(
    process: Process,
    records: Sequence[RecordedBatch],
    unknown: Any,
    run: Run,
    *,
    sigma: Any = None,
    per_batch: Any = None,
    profile: bool = False,
) -> FitData:
    """`unknown`, `sigma` and `per_batch` are as for `ds.fit`. The run gives the time, the seed and the starts.

    Records without measurements are left out. `StoppedError` means that the run ended before any point was integrated.
    """
    shared = written_out(process, bounds_by_name(unknown, "unknown"), "unknown")
    own = written_out(process, bounds_by_name(per_batch, "per_batch"), "per_batch")
    if not shared and not own:
        raise InputError("nothing is to be fitted. Name one or more parameters, such as k1,k2.", "unknown")
    unmeasured = [record.label for record in records if not record.measurements]
    records = [record for record in records if record.measurements]
    if not records:
        raise InputError("nothing was measured. Add a column with the name of a state, algebraic or definition.")
    flat = equations_of(process, records, [*shared, *own])
    unknowns = unknowns_of(flat, records, shared, own)
    _check_records(flat, records, len(unknowns))
    written_sigmas = _sigmas_of_columns(sigmas_by_name(sigma), records)
    fitting = _Fitting(flat, records, unknowns, written_sigmas, run)
    keys = fitting.keys(profile)
    fitted = {each.name: keys["parameters"][each.key].value for each in unknowns if _is_parameter(each, flat)}
    parameters = with_numbers(process.parameters, fitted)
    left_out = [f"Nothing was measured in {label}, so it is left out." for label in unmeasured]
    return FitData(
        **keys,
        warnings=[*fitting.warnings, *left_out, *_defaults_taken(flat, records, own)],
        sigma=written_sigmas,
        process=process.replace(parameters=parameters, uncertain={}, confidence_regions=[]),
        records=records,
        seconds=round(run.elapsed, 3),
    )


def _is_parameter(unknown: FitUnknown, process: FlatProcess) -> bool:
    """One of the process itself, which holds in batches to come."""
    return unknown.batch is None and unknown.name in process.varying


def _defaults_taken(process: FlatProcess, records: Sequence[RecordedBatch], fitted: Collection[str]) -> Iterator[str]:
    """A value that other batches give may have been forgotten."""
    for name in dict.fromkeys(name for record in records for name in record.parameters if name not in fitted):
        if lacking := [record.label for record in records if name not in record.parameters]:
            default = process.parameters[process.varying[name]]
            yield f"The records have no {name} for {', '.join(lacking):.200}, so the process's {default:g} is taken."


def _check_records(process: FlatProcess, records: Sequence[RecordedBatch], unknowns: int) -> None:
    count = sum(len(samples.values) for record in records for samples in record.measurements.values())
    if count < unknowns:
        cause = f"the records have {counted(count, 'measured value')}, which cannot fix {unknowns} unknowns."
        raise InputError(f"{cause} Add samples, or fit fewer unknowns.")
    for name in dict.fromkeys(name for record in records for name in record.measurements):
        if process.depends_on(name) & process.peaks.keys():
            raise InputError(f'"{name}" uses a peak, which cannot be fitted. Give samples of its argument instead.')


def _sigmas_of_columns(given: Mapping[str, float | str], records: Sequence[RecordedBatch]) -> dict[str, float | str]:
    """The name of a range stands for each of its entries."""
    measured = list(dict.fromkeys(name for record in records for name in record.measurements))
    found: dict[str, float | str] = {}
    for name, sigma in given.items():
        if not (entries := [each for each in measured if each == name or each.startswith(f"{name}[")]):
            raise InputError(f'"{name}" is not measured in the records. {suggest(name, measured)}', "sigma")
        found |= {entry: given.get(entry, sigma) for entry in entries}
    return found


class _Fitting:
    def __init__(
        self,
        process: FlatProcess,
        records: Sequence[RecordedBatch],
        unknowns: Sequence[FitUnknown],
        sigmas: Mapping[str, float | str],
        run: Run,
    ) -> None:
        self._process = process
        self._records = records
        self._sigmas = sigmas
        self._unknowns = unknowns
        by_column = {name: Sigma.of(sigmas.get(name, 1.0)) for record in records for name in record.measurements}
        self._residuals = Residuals(process, records, unknowns, by_column)
        self._replay = FitReplay(process, records, by_column, self._residuals)
        self._run = run
        self.warnings: list[str] = []

    def keys(self, profile: bool) -> dict[str, Any]:
        """Of a `FitData`."""
        residuals, run = self._residuals, self._run
        starts = StartSearch(residuals, run.part(FITTING.search_share * run.remaining))
        if not starts.minima:
            raise StoppedError if starts.was_stopped else self._replay.why_nothing_runs()
        point = starts.best()
        residuals.rescale(point)
        while True:
            point, on_bound = self._polished(point)
            point = self._without_drift(point)
            covariance = Covariance(residuals, point, on_bound)
            estimates = Estimates(residuals, point, covariance, run)
            converged = self._is_a_minimum(point, covariance)
            region = self._region(point, covariance)
            if profile:
                estimates.profile()
            if point.sum_of_squares - estimates.lowest.sum_of_squares <= FITTING.settled_gain * covariance.variance:
                break
            log.info("A profile has found a lower sum of squares, so the fit goes on from there.")
            point = estimates.lowest
        self._warn_of_the_search(starts, converged)
        self.warnings += [*estimates.warnings, *misfits(residuals, point, self._records, self._sigmas)]
        numbers = np.flatnonzero(covariance.has_error).tolist()
        names = [self._unknowns[number].key for number in numbers]
        rows = (dict(zip(names, row, strict=True)) for row in covariance.correlation(numbers).tolist())
        objective, verification = self._replay.verdict_on(point)
        log.info("The fit took %s.", counted(residuals.evaluations, "evaluation"))
        return {
            "objective": objective,
            "converged": converged,
            "parameters": estimates.by_name(),
            "intervals": "profile" if estimates.are_profiled else "linear",
            "correlation": dict(zip(names, rows, strict=True)),
            "region": region,
            "degrees_of_freedom": covariance.degrees_of_freedom,
            "starts": len(starts.minima),
            "agreeing_starts": len(starts.agreeing()),
            "verification": verification,
        }

    def _without_drift(self, point: Evaluation) -> Evaluation:
        """Unknowns that make up for one another may have drifted by decades, and fit as well nearer to the guesses."""
        residuals, run = self._residuals, self._run
        covariance = Covariance(residuals, point)
        members = np.isin(np.arange(len(point.values)), [each for group, _ in covariance.groups for each in group])
        sizes, guesses = np.abs(point.values), np.abs(residuals.guess)
        has_drifted = (guesses > 0) & (np.maximum(sizes, guesses) > FITTING.drift * np.minimum(sizes, guesses))
        if not (members & has_drifted).any():
            return point
        with suppress(StoppedError):
            for share in FITTING.shares_of_drift:
                between = np.sign(point.values) * guesses ** (1 - share) * sizes**share
                if start := residuals.at(
                    np.where(members & (guesses > 0), between, point.values), point.precision, run
                ):
                    near = TrustRegionSearch(residuals, start, run, free=~covariance.spare).search()
                    loss = near.sum_of_squares - point.sum_of_squares
                    is_as_good = loss <= FITTING.settled_gain * covariance.variance
                    if is_as_good and Covariance(residuals, near).groups == covariance.groups:
                        return near
        return point

    def _polished(self, point: Evaluation) -> tuple[Evaluation, Mask]:
        """The fine minimum, as far as time allows, and which unknowns are on a bound."""
        residuals, run = self._residuals, self._run
        descent = TrustRegionSearch(residuals, point, run)
        with suppress(StoppedError):
            descent.best = residuals.at(point.values, FITTING.fine, run) or point
            descent.search()
        point = descent.best
        step, _ = descent.step(point)
        nearest = np.where(point.values - residuals.low < residuals.high - point.values, residuals.low, residuals.high)
        distance = np.where(np.isfinite(nearest), nearest - point.values, np.nan)
        allowed = FITTING.on_bound * point.sum_of_squares**0.5 + point.precision.tolerance * residuals.data_size
        is_pressed = np.abs(distance - step) <= FITTING.on_bound * np.abs(distance)
        is_idle = ~has_effect(residuals, point)
        on_bound = ~is_idle & is_pressed & (np.abs(distance) * point.slopes <= allowed)
        with suppress(StoppedError):
            point = self._moved(point, np.where(on_bound, nearest, point.values), allowed)
            # One without effect has stayed at some random start, or has drifted.
            point = self._moved(point, np.where(is_idle, residuals.guess, point.values), allowed)
        return point, on_bound

    def _moved(self, point: Evaluation, values: Array, allowed: float) -> Evaluation:
        """To other values, if the residuals hardly notice."""
        if np.array_equal(values, point.values):
            return point
        there = self._residuals.at(values, point.precision, self._run)
        return there if there and np.linalg.norm(there.residuals - point.residuals) <= allowed else point

    def _is_a_minimum(self, point: Evaluation, covariance: Covariance) -> bool:
        _, gain = TrustRegionSearch(self._residuals, point, self._run).step(point)
        noise = self._residuals.noise(point) / FITTING.noise_share
        return point.precision == FITTING.fine and gain <= FITTING.settled_gain * covariance.variance + noise

    def _region(self, point: Evaluation, covariance: Covariance) -> ConfidenceRegion | None:
        """Where only a combination is fixed, as many of its unknowns vary as it takes to carry its error."""
        covariance = Covariance(self._residuals, point, covariance.on_bound | covariance.spare)
        uncertain = np.flatnonzero(covariance.has_error & (covariance.errors > 0)).tolist()
        numbers = [number for number in uncertain if _is_parameter(self._unknowns[number], self._process)]
        if not 0 < len(numbers) <= MAX_UNCERTAIN:
            return None
        return confidence_region(self._residuals, point, covariance, numbers, self._run)

    def _warn_of_the_search(self, starts: StartSearch, converged: bool) -> None:
        is_cut_short = starts.was_stopped or self._run.over
        if not converged:
            remedy = "Allow it more time." if is_cut_short else "Try other guesses, bounds or more starts."
            self.warnings.append(f"The search ended before a minimum, so the values and errors are not final. {remedy}")
        elif starts.was_stopped:
            self.warnings.append(
                "The search ended before its starts agreed, so a better fit may exist. Give more time."
            )
        elif len(starts.minima) > len(starts.agreeing()) == 1:
            self.warnings.append("Only one start found this minimum, so a better one may exist. Try more starts.")
