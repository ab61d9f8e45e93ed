"""From the minimum to each unknown's estimate, with its error, its interval, and what to know about it."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from dynsched.fitting.combinations import fixed_combination, grow_without_end
from dynsched.fitting.covariance import Covariance
from dynsched.fitting.profiles import LikelihoodProfile
from dynsched.fitting.residuals import Evaluation, Residuals
from dynsched.problems.base import Limits
from dynsched.problems.display import counted
from dynsched.problems.fits import Estimate
from dynsched.solvers.run import Run, StoppedError

_REMEDY = "Measure something else, vary the batches more, or give {} a known value."


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


class Estimates:
    """`warnings` say what the records cannot fix. `lowest` is the best point that any profile has seen."""

    def __init__(self, residuals: Residuals, point: Evaluation, covariance: Covariance, run: Run) -> None:
        self._residuals = residuals
        self._point = self.lowest = point
        self._covariance = covariance
        self._run = run
        self._keys = [each.key for each in residuals.unknowns]
        self._notes: list[list[str]] = [[] for _ in self._keys]
        self._intervals: list[tuple[float | None, float | None] | None] = [None] * len(self._keys)
        self.warnings: list[str] = []
        self.are_profiled = False
        self._note_those_without_effect()
        for members, fixed in covariance.groups:
            self._note_a_group(members, fixed)
        for number in range(len(self._keys)):
            self._describe(number)
        if not covariance.degrees_of_freedom:
            self.warnings.append("There are as many unknowns as measured values, so none has an error. Measure more.")

    def by_name(self) -> dict[str, Estimate]:
        found = {}
        for number, unknown in enumerate(self._residuals.unknowns):
            found[unknown.key] = Estimate(
                value=float(self._point.values[number]),
                error=float(self._covariance.errors[number]) if self._covariance.has_error[number] else None,
                interval=self._intervals[number],
                note="; ".join(self._notes[number]) or None,
                **({} if unknown.bounds == Limits() else {"bounds": unknown.bounds}),
            )
        return found

    def _note_those_without_effect(self) -> None:
        numbers = np.flatnonzero(~self._covariance.has_effect).tolist()
        for number in numbers:
            self._notes[number].append("not identifiable: near this value it has no effect on what was measured")
        if numbers:
            names, them = listed([self._keys[number] for number in numbers]), "it" if len(numbers) == 1 else "them"
            cause = f"The records cannot fix {names}: nothing that was measured depends on {them} here."
            self.warnings.append(f"{cause} {_REMEDY.format(them)}")

    def _note_a_group(self, members: list[int], fixed: int) -> None:
        names = [self._keys[number] for number in members]
        what, growth = f"{counted(fixed, 'combination')} of {listed(names)}", ""
        with suppress(StoppedError):
            if fixed == 1 and len(members) > 1:
                what = fixed_combination(self._residuals, self._point, members, self._run) or what
            if grow_without_end(self._residuals, self._point, members, self._run):
                growth = " The fit improves as they grow without end."
        for number in members:
            self._notes[number].append(f"not identifiable: the records fix only {what}")
        remedy = _REMEDY.format("one of them" if len(members) - fixed <= 1 else f"{len(members) - fixed} of them")
        self.warnings.append(f"The records cannot tell {listed(names)} apart. They fix only {what}.{growth} {remedy}")

    def _describe(self, number: int) -> None:
        covariance, unknown, notes = self._covariance, self._residuals.unknowns[number], self._notes[number]
        value, error = float(self._point.values[number]), float(covariance.errors[number])
        if covariance.on_bound[number]:
            is_low = abs(value - unknown.bounds.low) < abs(value - unknown.bounds.high)
            notes.append(f"on its {'lower' if is_low else 'upper'} bound")
        elif covariance.has_error[number]:
            half = covariance.students_t * error
            self._intervals[number] = max(value - half, unknown.bounds.low), min(value + half, unknown.bounds.high)
            if error > abs(value):
                notes.append("poorly fixed: its error is larger than its value")
        elif covariance.is_fixed[number]:
            notes.append("no value is left over to estimate its error")
        if value * unknown.guess < 0:
            notes.append("its sign is not that of the guess; give a bound if it has to be")

    def profile(self) -> None:
        """Replace the linear intervals. An unknown on a bound gets one too."""
        covariance = self._covariance
        if not covariance.variance > self._residuals.noise(self._point):
            self.warnings.append("The residuals are within the integrator's error, so the intervals are linear.")
            return
        self.are_profiled = True
        for number in np.flatnonzero(covariance.has_error | covariance.on_bound).tolist():
            profile = LikelihoodProfile(self._residuals, self._point, covariance, number, self._run)
            try:
                self._intervals[number] = ends = profile.end(-1), profile.end(1)
            except StoppedError:
                self._notes[number].append("time ran out before its profile, so any interval is linear")
                continue
            bounds = self._residuals.unknowns[number].bounds
            for end, side, bound in zip(ends, ("lower", "upper"), (bounds.low, bounds.high), strict=True):
                if end is None:
                    self._notes[number].append(f"the records set no {side} limit")
                elif end == bound and not covariance.on_bound[number]:
                    self._notes[number].append(f"its interval reaches its {side} bound")
            self.lowest = min(self.lowest, profile.lowest, key=lambda each: each.sum_of_squares)
