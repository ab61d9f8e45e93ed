"""Runge-Kutta integration of one batch, restarted at each phase and event, and wherever anything jumps or bends."""

import math
from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace
from enum import Enum
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any

import numpy as np

from dynsched.problems.arrays import Array
from dynsched.problems.expressions import Node, call
from dynsched.problems.flat import SAME_TIME, FlatProcess
from dynsched.problems.lookups import Lookup
from dynsched.problems.schedules import Measurement, Recipe
from dynsched.problems.switches import switches_of
from dynsched.verification.batch_rates import BatchRates
from dynsched.verification.equations import NotFiniteError, UndefinedError
from dynsched.verification.params import INTEGRATION
from dynsched.verification.radau import Radau
from dynsched.verification.step_check import StepCheck
from dynsched.verification.tape import VectorTape
from dynsched.verification.timeline import Transition, TransitionKind, planned_transitions, times_of_levels


class Accuracy(Enum):
    """Each has its factor on the tolerances, and the fewest steps for a batch."""

    ROUGH = 1e3, 7
    """Good for a first guess, and not for a verdict."""
    USUAL = 1.0, 7
    FINE = 0.1, 50
    """It also restarts at every collocation point, so it sees all that the optimiser saw."""


class Integration:
    """The trajectory of a recipe as far as it exists. `failure` says why it ends early.

    `first_pieces` has the piece in which each discontinuity starts, and `transitions` all that has changed since.
    After a failure, they go on with the phases and events that were planned.
    """

    def __init__(
        self,
        process: FlatProcess,
        recipe: Recipe,
        stop: Callable[[], bool] | None = None,
        accuracy: Accuracy = Accuracy.USUAL,
    ) -> None:
        if accuracy is Accuracy.ROUGH and process.logged_inputs:
            process = _with_shorter_logs(process)
        self._process = process
        self._recipe = recipe
        self._stop = stop
        self._rates = BatchRates(process, recipe)
        self._undefined: UndefinedError | None = None
        self._stiff = False
        self._steps = self._restarts = self._shortened = 0
        self._step = recipe.duration / 8
        self._samples: list[Array] = [np.empty((len(self._rates.names), 0))]
        self._fractions = _sample_fractions(process)
        points = np.sort(recipe.collocation.times if recipe.collocation else [])
        self._collocation_samples = np.sort(np.concatenate([points, (points[1:] + points[:-1]) / 2]))
        self._breaks = [time for profile in recipe.controls.values() for time in profile.times]
        self._measurements = deque(recipe.past.measurements if recipe.past else ())
        if recipe.past:
            self._breaks += [recipe.past.until, *(each.until or 0.0 for each in recipe.past.allowances)]
        if accuracy is Accuracy.FINE:
            self._breaks += points.tolist()
        self._tolerance_factor, self._fewest_steps = accuracy.value
        self._is_rough = accuracy is Accuracy.ROUGH
        if self._is_rough:
            self._most_steps = INTEGRATION.most_rough_steps
        else:
            self._most_steps = INTEGRATION.most_steps
        self._restart_times: deque[float] = deque(maxlen=INTEGRATION.stalled_restarts)
        self._time = 0.0
        self._phase = 0
        self.transitions: list[Transition] = []
        self._planned = deque(planned_transitions(process, recipe, [math.inf] * len(process.events)))
        self.first_pieces: Mapping[str, int] | None = None
        self.failure: str | None = None
        self.is_not_finite = False  # the failure is an expression's lack of a finite value
        try:
            with np.errstate(all="ignore"):
                self._run()
        except UndefinedError as error:
            self.failure = f"{error} at t = {self._time:.6g}"
            self.is_not_finite = isinstance(error, NotFiniteError)
            self.transitions += self._planned
        self.values: dict[str, Array] = dict(zip(self._rates.names, np.hstack(self._samples), strict=True))
        self.have_slid = self._rates.held.have_slid if self._rates.held else set()

    def _run(self) -> None:
        process, equations = self._process, self._rates.equations
        states = self._rates.start()
        self._check = self._step_check()
        duration = self._recipe.duration
        self._breaks += times_of_levels(process, duration, self._along)
        self._breaks = sorted({time for time in self._breaks if 0 < time < duration})
        event_times = [equations.at_last_instant(f"{event.place}.at", event.at) for event in process.events]
        self._planned = planned = deque(planned_transitions(process, self._recipe, event_times))
        self._most_steps += INTEGRATION.steps_per_interval * (
            len(self._breaks) + len(planned) + len(self._measurements)
        )
        while planned:
            states = self._pass_measurements(planned[0].time, states)
            states = self._integrate_until(planned[0].time, states, planned[0].change is TransitionKind.EVENT)
            states = self._pass(planned[0], states)
            planned.popleft()
        states = self._pass_measurements(math.inf, states)
        self._integrate_until(duration, states, before_an_event=False)

    def _pass_measurements(self, before: float, states: Array) -> Array:
        """One at the time of an event, or of a phase's start, was taken after it."""
        while self._measurements and self._measurements[0].time < before:
            measurement = self._measurements.popleft()
            states = self._integrate_until(min(measurement.time, self._recipe.duration), states, before_an_event=False)
            states = self._as_measured(measurement, states)
        return states

    def _as_measured(self, measurement: Measurement, states: Array) -> Array:
        """A scenario's copy of a state has the measured value too."""
        names = (each.copy_of.name if each.copy_of else name for name, each in self._process.states.items())
        states = np.array([measurement.states.get(name, value) for name, value in zip(names, states, strict=True)])
        self._rates.peaks = np.maximum(self._rates.peaks, np.abs(states))
        return states

    def _along(self, function: Node, times: Array) -> Array:
        """A function of the time alone."""
        used = self._process.depends_on(function)
        definitions = {name: tree for name, tree in self._process.definitions.items() if name in used}
        values: Array = VectorTape(["t"], [function], definitions, self._rates.equations.values).rows(times[None])[0]
        return values

    def _step_check(self) -> StepCheck | None:
        ramps = (name for name, profile in self._recipe.controls.items() if profile.interpolation == "linear")
        moving = {"t", *self._process.integrated, *ramps}
        if not (switches := [switch for switch in switches_of(self._process) if switch.names & moving]):
            return None
        noise = INTEGRATION.switch_noise * self._tolerance_factor * INTEGRATION.explicit_tolerance
        return StepCheck(self._process, switches, self._rates.names, self._rates.equations.values, noise)

    def _integrate_until(self, until: float, states: Array, before_an_event: bool) -> Array:
        """A control that moves at the time of an event does so after it, whatever rounding says."""
        slack = (SAME_TIME if before_an_event else 1e-14) * self._recipe.duration
        first = bisect_right(self._breaks, self._time + 1e-14 * self._recipe.duration)
        inner = self._breaks[first : bisect_left(self._breaks, until - slack)]
        for start, end in pairwise([self._time, *inner, until]):
            self._rates.enter_interval(start, end)
            self._settle(start, states)
            self._rates(start, states.tolist())
            if end - start > 1e-14 * end:
                states = self._integrate_interval(start, end, states)
            else:
                self._samples.append(self._sample(_held(states), states, np.array([start, end])))
            self._time = end
        return states

    def _settle(self, time: float, states: Array) -> None:
        changes = self._rates.settle(time, states)
        if self.first_pieces is None:
            self.first_pieces = self._rates.held.pieces_by_name() if self._rates.held else {}
        else:
            self.transitions += [Transition(change, time, self._phase, name, piece) for change, name, piece in changes]

    def _pass(self, transition: Transition, states: Array) -> Array:
        """The states after an event, or as a phase starts."""
        if transition.change is TransitionKind.EVENT:
            event = self._process.events[int(transition.subject)]
            place, new_values = event.place, event.set
        else:
            place, new_values = f"phases[{transition.phase + 1}]", self._process.phases[transition.phase].set
        after = dict(zip(self._process.states, states.tolist(), strict=True))
        if new_values:
            self._rates(self._time, states.tolist())
            self._rates.by_trees(self._time, states.tolist())
            equations = self._rates.equations
            after |= {name: equations.at_last_instant(f"{place}.set.{name}", tree) for name, tree in new_values.items()}
        self.transitions.append(transition)
        self._phase = transition.phase
        self._rates.enter_phase(transition.phase)
        states = np.array(list(after.values()))
        self._rates.peaks = np.maximum(self._rates.peaks, np.abs(states))
        return states

    def _integrate_interval(self, start: float, end: float, states: Array) -> Array:
        """Integrate between two breaks.

        A step that passes a smooth switch or a kink is taken again, up to there. One that passes a discontinuity is
        cut short, as it has kept to the equations from before.
        """
        time = start
        until = end
        solver = None
        while time < end:
            solver = solver or self._solver(time, until, states)
            self._take_step(solver)
            sample = partial(self._sample, solver.dense_output(), solver.y)
            samples = sample(self._times_within(time, solver.t))
            change = self._rates.held.first_change(samples, sample) if self._rates.held else None
            if change is not None:
                samples = sample(self._times_within(time, change))
            if self._check is not None and (switch := self._check.shortened_end(samples, sample)) is not None:
                until, solver = switch, None
                self._count_restart(states)
                self._shortened += 1
                if self._is_rough and self._shortened == INTEGRATION.most_rough_shortenings:
                    self._check = None
                continue
            self._samples.append(samples)
            time = self._time = solver.t if change is None else change
            states = solver.y if change is None else samples[1 : 1 + len(states), -1]
            self._rates.peaks = np.maximum(self._rates.peaks, np.abs(states))
            solver.atol = INTEGRATION.absolute_share * solver.rtol * self._rates.peaks
            if change is not None:
                self._count_restart(states)
                self._settle(time, states)
            if solver.status != "running" or change is not None:
                self._step = max(self._step, solver.h_abs)
                until, solver = end, None
                continue
            self._step = solver.h_abs
            test_is_due = self._steps % INTEGRATION.steps_between_stiffness_tests == 0
            if not self._stiff and test_is_due and self._is_stiff(solver):
                self._stiff = True
                solver = None
        return states

    def _count_restart(self, states: Array) -> None:
        """At a pole, as in a vessel that has run dry, a switching function can swing without end."""
        self._restarts += 1
        self._restart_times.append(self._time)
        has_stalled = self._time - self._restart_times[0] < INTEGRATION.stalled_share * self._recipe.duration
        if self._is_rough and self._restarts >= INTEGRATION.stalled_restarts and has_stalled:
            raise self._breakdown(states, "changes too abruptly to follow")

    def _take_step(self, solver: Any) -> None:
        self._undefined = None
        try:
            solver.step()
        except (ValueError, np.linalg.LinAlgError):  # a Jacobian that is not finite
            solver.status = "failed"
        self._steps += 1
        if solver.status == "failed" or not np.abs(solver.y).max(initial=0.0) < INTEGRATION.blow_up:
            raise self._breakdown(solver.y, "blows up")
        for_restarts = INTEGRATION.steps_per_restart * min(self._restarts, INTEGRATION.most_restarts)
        if self._steps > self._most_steps + for_restarts:
            raise self._breakdown(solver.y, f"changes too abruptly to follow in {self._steps - 1} steps")
        if self._stop is not None and self._stop():
            raise UndefinedError("time ran out for the replay")

    def _times_within(self, start: float, end: float) -> Array:
        times = start + (end - start) * self._fractions
        times[-1] = end
        within = self._collocation_samples[slice(*np.searchsorted(self._collocation_samples, (start, end)))]
        if not len(within) and end - start > 1e-9 * end:  # in a shorter step, rounding can make two times one
            return times
        return np.union1d(times, within)

    def _solver(self, start: float, end: float, states: Array) -> Any:
        from scipy.integrate import DOP853

        tolerance = self._tolerance_factor * (
            INTEGRATION.implicit_tolerance if self._stiff else INTEGRATION.explicit_tolerance
        )
        first = end - start if self._step > 0.9 * (end - start) else self._step
        limits: dict[str, Any] = {
            "rtol": tolerance,
            "atol": INTEGRATION.absolute_share * tolerance * self._rates.peaks,
            "max_step": self._recipe.duration / self._fewest_steps,
        }
        if self._stiff:
            return Radau(self._rows_of_rates, start, states, end, first_step=first, **limits)
        return DOP853(lambda t, y: self._rates_or_nan(t, y.tolist()), start, states, end, first_step=first, **limits)

    def _is_stiff(self, solver: Any) -> bool:
        """Many steps remain, and stability rather than accuracy keeps them short."""
        if self._recipe.duration - solver.t < INTEGRATION.steps_worth_switching * solver.step_size:
            return False
        increments = 1e-7 * np.maximum(np.abs(solver.y), 1e-4 * self._rates.peaks)
        columns = self._rows_of_rates(np.full(len(increments), solver.t), solver.y + np.diag(increments)) - solver.f
        jacobian = np.nan_to_num(np.transpose(columns) / increments, posinf=0, neginf=0)
        return bool(-np.linalg.eigvals(jacobian).real.min() * solver.step_size > INTEGRATION.stiff_step)

    def _rates_or_nan(self, time: float, states: list[float]) -> list[float]:
        """A trial step may leave the model's domain. NaN makes the integrator try a shorter one."""
        try:
            return self._rates(time, states)
        except UndefinedError as error:
            if np.isfinite(states).all():
                self._undefined = error
            return [math.nan] * len(states)

    def _rows_of_rates(self, times: Array, states: Array) -> Array:
        if (rates := self._rates.at_once(times, states)) is not None:
            return rates
        return np.array(list(map(self._rates_or_nan, times.tolist(), states.tolist())))

    def _sample(self, polynomial: Callable[[Array], Array], last: Array, times: Array) -> Array:
        """A row for each name. The states are those of a step's polynomial, or its `last` where that is undefined."""
        states = polynomial(times)
        return self._rates.rows(times, np.where(np.isfinite(states), states, last[:, None]))

    def _breakdown(self, states: Array, how: str) -> UndefinedError:
        if self._undefined is not None:
            return self._undefined
        if not len(states):
            return UndefinedError(f"an expression {how}")
        speeds = np.abs(self._rates_or_nan(self._time, states.tolist())) / self._rates.peaks
        number = int(np.argmax(np.nan_to_num(speeds, nan=math.inf)))
        name = list(self._process.states)[number]
        rate = self._process.quoted(f"states.{name}.rate")
        return UndefinedError(f"{name} {how}: with {rate} it reaches {states[number]:.3g}")


@lru_cache(maxsize=64)
def _with_shorter_logs(process: FlatProcess) -> FlatProcess:
    """Each long table of the time keeps its ends, and between them has the means of its points."""
    shorter = {}
    for name, tree in process.logged_inputs.items():
        table = tree.function
        assert isinstance(table, Lookup)
        if len(table.points) > 2 * INTEGRATION.most_rough_points and name not in process.discontinuities:
            points = np.column_stack([table.points, [piece[0] for piece in table.pieces[1:]]])
            means = [each.mean(axis=0) for each in np.array_split(points[1:-1], INTEGRATION.most_rough_points)]
            x, y = np.transpose([points[0], *means, points[-1]]).tolist()
            shorter[name] = call(Lookup.through(table.name, x, y, "linear"), *tree.arguments)
    return replace(process, definitions={**process.definitions, **shorter}) if shorter else process


def _sample_fractions(process: FlatProcess) -> Array:
    """The shares of a step at which it is sampled."""
    if process.algebraics:
        count = INTEGRATION.samples_with_algebraics
    else:
        count = INTEGRATION.samples_per_step
    return np.union1d(np.linspace(0, 1, count), [INTEGRATION.end_sample_share, 1 - INTEGRATION.end_sample_share])


def _held(states: Array) -> Callable[[Array], Array]:
    return lambda times: np.repeat(states[:, None], len(times), axis=1)
