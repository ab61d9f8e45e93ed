"""The equations of a batch together with those of its sensitivities, as CasADi functions and integrators."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from dynsched.fitting.params import FITTING, Precision
from dynsched.fitting.symbolic import Expressions, SmoothExpressions
from dynsched.problems.arrays import Array
from dynsched.problems.expressions import Node, call
from dynsched.problems.flat import FlatProcess
from dynsched.problems.lookups import Lookup
from dynsched.solvers.nlp.symbolic import builds_expressions, free_under_lock


class SpanInputs(NamedTuple):
    """What stays the same between two restarts. A control is its value at `origin`, plus its slope since then."""

    constants: Any
    controls: Any
    slopes: Any
    origin: Any
    phases: Any
    midway: Any  # the time at which the switches in time are read
    narrow: Any  # the share of their sizes over which states and algebraics pass a ramp
    sizes: Any

    def packed(self) -> Array:
        return np.hstack(self)


class TimedSwitch(NamedTuple):
    """A function that no state moves, and the levels at which something jumps or bends."""

    function: Node
    levels: Sequence[float]


def constant_names(process: FlatProcess) -> list[str]:
    """In the sequence of `SpanInputs.constants`."""
    return [*process.varying.values(), *process.decisions, *process.previous, *process.phase_ends]


def timed_switches(process: FlatProcess) -> list[TimedSwitch]:
    found = [TimedSwitch(each.function, each.levels) for each in process.discontinuities.values()]
    for tree in process.logged_inputs.values():
        if isinstance(table := tree.function, Lookup) and table.interpolation != "constant":
            # The integrator could step over a short peak. A spline's is too smooth to need a restart at each point.
            points = table.points if table.interpolation == "linear" else (*table.points[::4], table.points[-1])
            found.append(TimedSwitch(tree.arguments[0], points))
    return [each for each in found if not process.depends_on(each.function) & process.integrated]


class SensitivityEquations:
    """States and algebraics are matrices: a column of values, and a column of derivatives for each of `unknown`.

    So is what the functions give. Most take the time, the derivatives of that time, the states, the algebraics, and
    the packed `SpanInputs`.
    """

    def __init__(self, process: FlatProcess, unknown: Sequence[str], measured: Sequence[str]) -> None:
        self.process = process
        self.unknown = unknown
        self.measured = measured
        self.switches = timed_switches(process)
        self._functions: dict[Any, Any] = {}
        self._integrators: dict[tuple[Precision, tuple[float, ...]], Any] = {}
        free_under_lock(self, self._functions, self._integrators)
        self._build()

    def __call__(self, name: Any, *arguments: Any) -> Array:
        """A name is that of a function, or the place of an event or the number of a phase for its jump."""
        values: Array = self._functions[name](*arguments).full()
        return values

    @builds_expressions
    def _build(self) -> None:
        process, width = self.process, 1 + len(self.unknown)
        names = constant_names(process)
        counts = len(names), *[len(process.controls)] * 2, 1, len(process.phase_names), 1, 1, len(process.integrated)
        inputs = SpanInputs(*map(ca.SX.sym, SpanInputs._fields, counts))
        time, delay = ca.SX.sym("t"), ca.SX.sym("delay", 1, width - 1)
        states = ca.SX.sym("states", len(process.states), width)
        algebraics = ca.SX.sym("algebraics", len(process.algebraics), width)
        moving = ca.vertcat(states[:, 0], algebraics[:, 0])
        unknown = [inputs.constants[names.index(name)] for name in self.unknown]

        def symbols_at(instant: Any) -> dict[str, Any]:
            controls = inputs.controls + inputs.slopes * (instant - inputs.origin)
            values = ca.vertsplit(ca.vertcat(instant, inputs.constants, controls, inputs.phases, moving))
            every = ["t", *names, *process.controls, *process.phase_names, *process.states, *process.algebraics]
            return dict(zip(every, values, strict=True))

        def with_derivatives(values: Any) -> Any:
            if not unknown or values.is_empty():
                return ca.horzcat(values, ca.SX.zeros(values.shape[0], width - 1))
            seeds = ca.vertcat(delay, states[:, 1:], algebraics[:, 1:], ca.SX.eye(width - 1))
            return ca.densify(ca.horzcat(values, ca.jtimes(values, ca.vertcat(time, moving, *unknown), seeds)))

        literal, midway = (Expressions(process, symbols_at(instant)) for instant in (time, inputs.midway))
        moves = inputs.narrow * ca.fmax(inputs.sizes, ca.fabs(moving))
        smooth = SmoothExpressions(process, symbols_at(time), midway, moving, moves)
        conditions = [each.condition for each in process.algebraics.values()]
        balances = smooth(*(call("-", each.left, each.right) for each in conditions))
        switching = literal(*(each.function for each in self.switches))
        outputs = {
            "initial": with_derivatives(literal(*(state.initial for state in process.states.values()))),
            "rates": with_derivatives(smooth(*(state.rate for state in process.states.values()))),
            "balances": with_derivatives(balances),
            "balance_slopes": ca.jacobian(balances, algebraics[:, 0]),
            "measured": with_derivatives(smooth(*self.measured)),
            "event_times": with_derivatives(literal(*(event.at for event in process.events))),
            "switch_derivatives": ca.horzcat(ca.jacobian(switching, time), with_derivatives(switching)[:, 1:]),
        }
        jumps: dict[Any, Mapping[str, Node]] = {event.place: event.set for event in process.events}
        jumps |= {number: phase.set for number, phase in enumerate(process.phases) if phase.set}
        for place, new in jumps.items():
            outputs[place] = with_derivatives(literal(*(new.get(name, name) for name in process.states)))
        packed = ca.vertcat(*inputs)
        arguments = [time, delay, states, algebraics, packed]
        self._functions.update({name: ca.Function("f", arguments, [each]) for name, each in outputs.items()})
        self._functions["switching"] = ca.Function("switching", [time, packed], [switching])
        self._functions["scaled"] = self._scaled(states, algebraics, packed)

    def _scaled(self, states: Any, algebraics: Any, packed: Any) -> Any:
        """The time runs from 0 to 1, and each variable is divided by its scale. So one integrator serves many spans."""
        share, start, length = (ca.SX.sym(name) for name in ("share", "start", "length"))
        state_scales, algebraic_scales = (ca.SX.sym("scale", *each.shape) for each in (states, algebraics))
        at = start + length * share, 0, states * state_scales, algebraics * algebraic_scales, packed
        rates = length * self._functions["rates"](*at) / state_scales
        given = ca.vertcat(start, length, ca.vec(state_scales), ca.vec(algebraic_scales), packed)
        balances = ca.vec(self._functions["balances"](*at))
        if states.is_empty():  # an integrator needs one state
            states, rates = ca.SX.sym("idle"), ca.SX.zeros(1)
        arguments = [share, ca.vec(states), ca.vec(algebraics), given, ca.SX(0, 1)]
        outputs = [ca.vec(rates), balances, ca.SX(0, 1), ca.SX(0, 1)]
        return ca.Function("scaled", arguments, outputs, ["t", "x", "z", "p", "u"], ["ode", "alg", "quad", "zero"])

    def integrator(self, precision: Precision, shares: tuple[float, ...]) -> Any:
        if (precision, shares) not in self._integrators:
            self._add_integrator(precision, shares)
        return self._integrators[precision, shares]

    @builds_expressions
    def _add_integrator(self, precision: Precision, shares: tuple[float, ...]) -> None:
        if len(self._integrators) >= FITTING.most_integrators:
            self._integrators.clear()
        options = {
            "reltol": precision.tolerance,
            "abstol": precision.tolerance * FITTING.absolute_share,
            "max_num_steps": precision.most_steps,
            "disable_internal_warnings": True,
            "show_eval_warnings": False,
        }
        method = "idas" if self.process.algebraics else "cvodes"
        scaled = self._functions["scaled"]
        self._integrators[precision, shares] = ca.integrator("batch", method, scaled, 0.0, list(shares), options)
