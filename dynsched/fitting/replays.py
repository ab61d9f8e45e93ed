"""What the verifier says of a search's answer, or of a guess that the search cannot integrate."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from dynsched.fitting.params import FITTING
from dynsched.fitting.residuals import Evaluation, Residuals
from dynsched.problems.arrays import Array
from dynsched.problems.errors import InputError
from dynsched.problems.flat import FlatProcess
from dynsched.problems.records import RecordedBatch
from dynsched.problems.results import Verification
from dynsched.problems.unknowns import Sigma
from dynsched.verification.fits import RecordReplay
from dynsched.verification.integration import Accuracy
from dynsched.verification.tolerances import TOLERANCES


class FitReplay:
    def __init__(
        self, process: FlatProcess, records: Sequence[RecordedBatch], sigmas: Mapping[str, Sigma], residuals: Residuals
    ) -> None:
        self._process = process
        self._records = records
        self._sigmas = sigmas
        self._residuals = residuals

    def why_nothing_runs(self) -> InputError:
        faults = self._faults(self._replays(self._residuals.guess, Accuracy.USUAL))
        cause = faults[0] if faults else "the sensitivities to the unknowns have no finite value"
        remedy = "Correct the process or the records, or give guesses with which the batches can be simulated."
        return InputError(f"no start can be integrated. With the first guesses, {cause}. {remedy}")

    def verdict_on(self, point: Evaluation) -> tuple[float, Verification]:
        """The verifier's sum of squares, and whether its modelled values are those of the search."""
        for accuracy in (Accuracy.USUAL, Accuracy.FINE):
            replays = self._replays(point.values, accuracy)
            if faults := self._faults(replays):
                remark = "the replay has no sum of squares, so the one given is that of the search"
                return point.sum_of_squares, Verification(ok=False, violations=faults, warnings=[remark])
            squares = math.fsum(replay.sum_of_squares(self._sigmas) for replay in replays)
            if math.isclose(squares, point.sum_of_squares, rel_tol=FITTING.same_replay):
                break
        errors = self._errors(replays, point)
        violations = [
            f"the replay's {name} differs from that of the search by {error:.2g} of its size"
            for name, error in errors.items()
            if error > TOLERANCES.states
        ]
        warnings = list(dict.fromkeys(text for replay in replays for text in replay.warnings)) or None
        worst = max(errors.values())
        return squares, Verification(ok=not violations, violations=violations, replay_error=worst, warnings=warnings)

    def _replays(self, values: Array, accuracy: Accuracy) -> list[RecordReplay]:
        pairs = list(zip(self._residuals.unknowns, values.tolist(), strict=True))
        replays = []
        for record in self._records:
            own = {unknown.name: value for unknown, value in pairs if unknown.batch in (None, record.name)}
            replays.append(RecordReplay(self._process, record, own, accuracy))
        return replays

    def _faults(self, replays: Sequence[RecordReplay]) -> list[str]:
        return [fault for replay in replays if (fault := replay.fault(self._sigmas))]

    def _errors(self, replays: Sequence[RecordReplay], point: Evaluation) -> dict[str, float]:
        """For each measured name, the largest distance between the two integrators, as a share of its size."""
        replayed = np.hstack([column.modelled for replay in replays for column in replay.columns.values()])
        errors = {}
        for name in self._sigmas:
            rows = self._residuals.name_of_sample == name
            size = max(np.abs(replayed[rows]).max(), np.abs(self._residuals.measured[rows]).max()) or 1.0
            errors[name] = float(np.abs(replayed - point.modelled)[rows].max() / size)
        return errors
