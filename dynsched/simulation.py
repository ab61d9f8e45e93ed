"""Run a process with given controls, and see what happens."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any

from dynsched.problems.control import ControlProblem
from dynsched.problems.errors import InputError, InputWarning
from dynsched.problems.flattening import flatten
from dynsched.problems.processes import Process
from dynsched.problems.schedules import Profile, Recipe
from dynsched.reporting.recipe_words import phase_times

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from dynsched.verification.replay import Replay

Setting = float | Iterable[float] | Profile | Mapping[str, float | Iterable[float]]


@dataclass(frozen=True, repr=False)
class Simulation:
    """The trajectory of one simulated batch, as far as the model could be integrated."""

    _replay: Replay
    _problem: ControlProblem | None = None

    @property
    def violations(self) -> list[str]:
        """Every limit that the batch breaks, and any expression that broke down."""
        return self._replay.violations

    @property
    def ok(self) -> bool:
        """Whether there is no violation."""
        return self._replay.ok

    @property
    def margins(self) -> dict[str, float]:
        """The least room at each limit, by its text and in its own units. Beyond the limit it is negative."""
        from dynsched.verification.margins import margins_of, tightest

        least = tightest(margins_of(self._replay), key=lambda limit: limit.text)
        return {each.limit.text: each.room for each in least}

    @property
    def final(self) -> dict[str, float]:
        """The final states, and the amount, cost and impact. Empty if the batch did not get to its end."""
        found = self._replay
        states = {} if found.failure else {name: float(found.values[name][-1]) for name in found.process.written_states}
        outcome = {key: value for key in ("amount", "cost", "impact") if (value := getattr(found, key)) is not None}
        return outcome | states

    @property
    def objective(self) -> float | None:
        """The value that a control problem maximises or minimises. None for a bare process, or if it has no value."""
        value = math.nan if (goal := self._replay.process.objective) is None else self._replay.final(goal)
        return value if math.isfinite(value) else None

    def to_frame(self, times: Iterable[float] | None = None) -> DataFrame:
        """Give the states, controls, algebraics, definitions and loads over time.

        Args:
            times: The times to sample. By default those of the integrator.

        Returns:
            A pandas DataFrame with the index `t`, and a column `phase` if there are phases. A load is headed as in
            `uses.cooling`. Where a control or a state jumps, the row has the value that starts there.

        Raises:
            InputError: If a time lies outside the batch.

        Examples:
            >>> import dynsched as ds
            >>> batch = ds.simulate(ds.example("competitive"), {"u": 0.25})
            >>> batch.to_frame([0, 2])["heat"].round(3).tolist()
            [0.0, 0.5]
        """
        import numpy as np
        import pandas as pd

        found = self._replay
        if times is not None and len(found.times):
            wanted = [float(time) for time in times]
            if not all(0 <= time <= found.recipe.duration for time in wanted):
                raise InputError(f"give times from 0 to the duration, {found.recipe.duration:g}.", "times")
            return _sampled_at(found, wanted).to_frame().reindex(pd.Index(wanted, name="t"))
        process = found.process
        columns: dict[str, Any] = {}
        if found.series is not None:
            names = (*process.written_states, *process.controls, *process.algebraics, *process.written_definitions)
            columns = {name: found.series(name) for name in names}
            columns |= {f"uses.{name}": found.series(load.rate) for name, load in process.loads.items()}
            if process.has_phases:
                running = np.argmax([found.values[name] for name in process.phase_names], axis=0)
                columns.setdefault("phase", [process.phases[number].name for number in running])
        frame = pd.DataFrame(columns, index=pd.Index(found.times, name="t"))
        return frame[np.diff(found.times, append=math.inf) > 0]

    def plot(self) -> Figure:
        """Draw the controls, states, algebraics and loads over time, with the phases, doses and limits.

        Returns:
            A Matplotlib figure.

        Examples:
            >>> import dynsched as ds
            >>> batch = ds.simulate(ds.example("competitive"), {"u": 0.25})
            >>> batch.plot().savefig("batch.png")
        """
        from dynsched.reporting.profiles import Trace, draw

        return draw({"": [Trace("", self._replay)]}, self._time_unit, self._problem.name if self._problem else None)

    @property
    def _time_unit(self) -> str:
        return self._problem.time_unit if self._problem else "h"

    def _notes(self) -> list[str]:
        phases = [f"phase {text}" for text in phase_times(self._replay.recipe, self._time_unit)]
        cautions = [f"warning: {text}" for text in self._replay.warnings]
        return [*phases, *(self.violations or ["every limit holds"]), *cautions]

    def _figures(self) -> list[tuple[str, float]]:
        objective = [] if self.objective is None else [("objective", self.objective)]
        return [("duration", self._replay.recipe.duration), *objective, *self.final.items(), *self._loads()]

    def _loads(self) -> Iterator[tuple[str, float]]:
        found = self._replay
        if found.series is not None and not found.failure:
            for name, load in found.process.loads.items():
                yield f"total {name}", found.final(load.total)
                yield f"peak {name}", float(found.series(load.rate).max())

    def __repr__(self) -> str:
        figures = ", ".join(f"{name} {value:.6g}" for name, value in self._figures())
        return "\n".join([f"Simulation: {figures}", *self._notes()])

    def _repr_html_(self) -> str:
        rows = "".join(f"<tr><th>{escape(name)}</th><td>{value:.6g}</td></tr>" for name, value in self._figures())
        notes = "".join(f"<li>{escape(text)}</li>" for text in self._notes())
        return f"<div><b>Simulation</b><table>{rows}</table><ul>{notes}</ul></div>"


def simulate(
    process: Process | ControlProblem,
    controls: Mapping[str, Setting] | Recipe | None = None,
    duration: float | None = None,
    decisions: Mapping[str, float | Iterable[float]] | None = None,
    *,
    phases: Mapping[str, float] | Iterable[float] | None = None,
    previous: Mapping[str, float] | None = None,
    parameters: Mapping[str, float | list[float]] | None = None,
) -> Simulation:
    """Integrate one batch with given controls, by a Runge-Kutta method.

    Args:
        process: A process, or a control problem, whose objective is then evaluated too.
        controls: For each control a number, a list of moves or a `Profile`. Or the whole recipe of a result. With
            phases, a number or a list holds in each phase that does not fix the control, and a dictionary gives one
            for each phase.
        duration: The length of the batch. It is needed unless the process, the phases or a `Profile` fix it.
        decisions: A value for each of the process's decisions. A list gives those of an indexed name.
        phases: The length of each phase, by name or as a list. Those of a fixed length may be left out, and so may one
            other, which takes the rest of the duration.
        previous: What the process takes from the one before it in a route, such as `{"B": 0.7}` for `previous.B`.
        parameters: Values that replace those of the process, such as `{"k": 0.9}`.

    Returns:
        The trajectory. A broken limit is reported in its `violations` and `margins`, and raises nothing.

    Raises:
        InputError: If a control, a decision, a phase or the duration is missing or unknown.

    Examples:
        >>> import dynsched as ds
        >>> batch = ds.simulate(ds.example("competitive"), {"u": [0.3, 0.2, 0.1]})
        >>> round(batch.final["B"], 3), batch.violations
        (0.706, [])
    """
    from dynsched.given_recipes import recipe_for
    from dynsched.verification.replay import replay

    if not isinstance(process, Process | ControlProblem):
        raise InputError('only a process or a control problem can be simulated. Of a plant, give processes["name"].')
    if parameters is not None:
        process = _with_parameters(process, parameters)
    problem = process if isinstance(process, ControlProblem) else None
    flat = process.flat() if isinstance(process, ControlProblem) else flatten(process)
    simulated = replay(flat, recipe_for(flat, controls, duration, decisions, phases, previous))
    for text in simulated.warnings:
        warnings.warn(f"{text}.", InputWarning, stacklevel=2)
    return Simulation(simulated, problem)


def _with_parameters(given: Process | ControlProblem, parameters: Any) -> Process | ControlProblem:
    """They are what this batch has, so they may lie outside the uncertain ranges."""
    if not isinstance(parameters, Mapping) or not all(isinstance(name, str) for name in parameters):
        raise InputError(f'found {parameters!r:.60}. Give values by name, such as {{"k": 0.9}}.', "parameters")
    if isinstance(given, ControlProblem):
        return given.replace(process=_with_parameters(given.process, parameters))
    return given.replace(uncertain={}, confidence_regions=[]).with_parameters(parameters)


def _sampled_at(found: Replay, times: list[float]) -> Simulation:
    """The replay samples a recipe's collocation times, so those are the way to ask for any."""
    from dynsched.verification.replay import replay

    return Simulation(replay(found.process, found.recipe.replace(collocation={"times": times, "states": {}})))
