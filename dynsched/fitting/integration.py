"""One recorded batch by CVODES or IDAS, with the sensitivities of its measured values."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, redirect_stderr
from io import StringIO

import numpy as np

from dynsched.fitting.params import FITTING, Precision
from dynsched.fitting.restarts import LoggedSpans, Restart, restarts_of
from dynsched.fitting.sensitivities import SensitivityEquations, SpanInputs
from dynsched.problems.arrays import Array
from dynsched.problems.recorded_batches import SAME_INSTANT
from dynsched.solvers.run import Run

_STANDARD_ERROR = threading.Lock()  # two fits that redirect it in turns would not put it back


class IntegrationError(ArithmeticError):
    """The batch cannot be followed with these values."""


@contextmanager
def _unheard() -> Iterator[None]:
    """IDAS prints each failure, whatever its options say. Here one only rejects a point, which is logged."""
    with _STANDARD_ERROR, redirect_stderr(StringIO()):
        yield


class SensitivityIntegration:
    """`values` has an entry for each of the `times`, each measured name, and the value and each derivative.

    `peaks` has the largest magnitude of each state and algebraic. `unknown_sizes` scale the derivatives.
    """

    def __init__(
        self,
        equations: SensitivityEquations,
        spans: LoggedSpans,
        inputs: SpanInputs,
        times: Array,
        unknown_sizes: Sequence[float],
        precision: Precision,
        run: Run,
    ) -> None:
        self._equations = equations
        self._spans = spans
        self._times = times
        self._precision = precision
        self._run = run
        self._slack = SAME_INSTANT * spans.end
        self._inputs = spans.inputs_at(0.0, inputs)
        self._phase = 0
        self._sampled = 0
        process = equations.process
        self._scales = np.outer(inputs.sizes, 1 / np.array([1.0, *unknown_sizes]))
        self._count = len(process.states)
        self._states = self._at("initial", 0.0, 0, 0, 0)
        self._algebraics = np.zeros_like(self._scales[self._count :])
        self._algebraics[:, 0] = [each.first_try for each in process.algebraics.values()]
        self.values = np.empty((len(times), len(equations.measured), 1 + len(unknown_sizes)))
        self.peaks = np.zeros(len(self._scales))
        self._follow(restarts_of(equations, spans, inputs))

    def _at(
        self, function: str | int, time: float, delay: Array | int, states: Array | int, algebraics: Array | int
    ) -> Array:
        return self._equations(function, time, delay, states, algebraics, self._inputs.packed())

    def _follow(self, restarts: list[Restart]) -> None:
        ends = [*(each.time for each in restarts[1:]), self._spans.end]
        self._inputs = self._inputs._replace(midway=ends[0] / 2, phases=self._spans.flags(0))
        for restart, end in zip(restarts, ends, strict=True):
            if self._sampled == len(self._times):
                return
            self._run.check()
            midway = (restart.time + end) / 2
            self._pass(restart, midway)
            self._inputs = self._spans.inputs_at(midway, self._inputs)
            self._solve_algebraics(restart.time)
            self._sample_at(restart.time)
            if self._sampled < len(self._times):
                self._integrate(restart.time, end)

    def _pass(self, restart: Restart, midway: float) -> None:
        """Phases begin before the events at their time, and the controls change last."""
        time, delay = restart.time, restart.delay
        process = self._equations.process
        begun = range(self._phase + 1, self._spans.phase_at(midway) + 1)
        if restart.events or any(process.phases[phase].set for phase in begun):
            self._solve_algebraics(time)
            self._sample_at(time)
        for phase in begun:
            if process.phases[phase].set:
                self._jump(phase, time, 0)
            self._phase = phase
            self._inputs = self._inputs._replace(phases=self._spans.flags(phase))
        # While a time moves with the unknowns, the derivatives are those at the moving time.
        if delay is not None:
            self._states[:, 1:] += np.outer(self._rates(time), delay)
        for place in restart.events:
            self._jump(place, time, 0 if delay is None else delay)
        if delay is not None:
            self._inputs = self._inputs._replace(midway=midway)
            self._states[:, 1:] -= np.outer(self._rates(time), delay)

    def _rates(self, time: float) -> Array:
        self._solve_algebraics(time)
        return self._at("rates", time, 0, self._states, self._algebraics)[:, 0]

    def _jump(self, place: str | int, time: float, delay: Array | int) -> None:
        self._solve_algebraics(time, delay)
        self._states = self._at(place, time, delay, self._states, self._algebraics)

    def _solve_algebraics(self, time: float, delay: Array | int = 0) -> None:
        """The root near their last values, and then the derivatives, in which the equations are linear."""
        if not len(self._algebraics):
            return
        from scipy.optimize import root

        trial = np.zeros_like(self._algebraics)

        def linearised(values: Array) -> tuple[Array, Array]:
            trial[:, 0] = values
            at = time, delay, self._states, trial
            return self._at("balances", *at), self._at("balance_slopes", *at)

        def balances(values: Array) -> tuple[Array, Array]:
            found, slopes = linearised(values)
            return np.nan_to_num(found[:, 0], nan=1e30), slopes

        values = root(balances, self._algebraics[:, 0], jac=True, tol=1e-12).x
        found, slopes = linearised(values)
        try:
            steps = np.linalg.solve(slopes, found)
        except np.linalg.LinAlgError as error:
            raise IntegrationError("the algebraic equations are singular") from error
        allowed = FITTING.rough.tolerance * np.maximum(np.abs(values), self._scales[self._count :, 0])
        if not (np.abs(steps[:, 0]) <= allowed).all():
            raise IntegrationError("the algebraic equations have no solution")
        self._algebraics = trial - steps

    def _sample_at(self, time: float) -> None:
        """The samples that are due at this instant."""
        due = int(np.searchsorted(self._times, time + self._slack, side="right"))
        if due > self._sampled:
            self.values[self._sampled : due] = self._at("measured", time, 0, self._states, self._algebraics)
            self._sampled = due

    def _integrate(self, start: float, end: float) -> None:
        """A sample at the end is left to the restart there. After the last sample nothing is integrated."""
        due = int(np.searchsorted(self._times, end - self._slack))
        times = self._times[self._sampled : due]
        stops = times if due == len(self._times) else np.append(times, end)
        length = stops[-1] - start
        shares = tuple(np.round((stops - start) / length, 13).tolist())
        count, width = self._count, self._scales.shape[1]
        state_scales, algebraic_scales = self._scales[:count].ravel("F"), self._scales[count:].ravel("F")
        packed, integrator = self._inputs.packed(), self._equations.integrator(self._precision, shares)
        try:
            with _unheard() if len(algebraic_scales) else nullcontext():
                found = integrator(
                    x0=self._states.ravel("F") / state_scales if count else 0,
                    z0=self._algebraics.ravel("F") / algebraic_scales,
                    p=np.concatenate([(start, length), state_scales, algebraic_scales, packed]),
                )
        except RuntimeError as error:
            raise IntegrationError(str(error).rpartition("\n")[2]) from error
        # The matrices of all stops stand side by side, as CasADi takes them for many calls at once.
        states, algebraics = (
            (found[key].full()[: len(scales)] * scales[:, None]).reshape((-1, width * len(stops)), order="F")
            for key, scales in (("xf", state_scales), ("zf", algebraic_scales))
        )
        self.peaks = np.maximum(self.peaks, np.abs(np.vstack([states, algebraics])[:, ::width]).max(axis=1))
        self._states, self._algebraics = states[:, -width:].copy(), algebraics[:, -width:].copy()
        if len(times):
            measured = self._equations("measured", stops[None], 0, states, algebraics, packed)
            by_time = measured.reshape(-1, len(stops), width).transpose(1, 0, 2)
            self.values[self._sampled : due] = by_time[: len(times)]
            self._sampled = due
