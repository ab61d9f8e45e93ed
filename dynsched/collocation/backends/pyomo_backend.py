"""The collocation equations of one batch, written with pyomo.dae."""

import math
import operator
from collections.abc import Callable, Iterable
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from pyomo import dae
from pyomo.core.expr import replace_expressions

from dynsched.collocation.backends.casadi_backend import ConstraintBlock
from dynsched.collocation.backends.derivatives import Derivatives
from dynsched.collocation.mesh_times import SWITCH_TIMES
from dynsched.collocation.mode_limits import PathLimit
from dynsched.collocation.transcription import Transcription
from dynsched.problems.arrays import Array
from dynsched.problems.expressions import SIGN, STEP, WHEN, Arithmetic, Node, call, evaluate, names_in
from dynsched.problems.lookups import Lookup
from dynsched.problems.scalars import SCALAR
from dynsched.solvers.nlp.pyomo_to_casadi import Translator
from dynsched.solvers.run import Run


def _step(value: Any) -> Any:
    return float(pyo.value(value) >= 0) if pyo.is_fixed(value) else pyo.Expr_if(value >= 0, 1.0, 0.0)


def _interpolator(table: Lookup) -> Callable[[Any], Any]:
    def among(argument: Any, first: int, last: int) -> Any:
        """By bisection of these pieces."""
        if first < last:
            middle = (first + last) // 2
            below, above = among(argument, first, middle), among(argument, middle + 1, last)
            return pyo.Expr_if(argument >= table.points[middle], above, below)
        value = 0.0
        for coefficient in reversed(table.pieces[first]):
            value = value * (argument - table.origins[first]) + coefficient
        return value

    return lambda each: SCALAR[table](pyo.value(each)) if pyo.is_fixed(each) else among(each, 0, len(table.points))


ARITHMETIC = Arithmetic(
    pyo,
    {
        "abs": abs,
        "^": lambda base, power: math.pow(base, power) if type(base) is type(power) is float else base**power,
        "min": lambda first, second: (first + second - abs(first - second)) / 2,
        "max": lambda first, second: (first + second + abs(first - second)) / 2,
        STEP: _step,
        SIGN: lambda value: _step(value) - _step(-value),
        WHEN: operator.mul,
    },
    _interpolator,
)
_RESERVED = ("t", "objective", "scaling_factor", "dual")


class DaeBatch:
    """Fills a block with one batch. `components` has them by the user's names, which gain a `_` if Pyomo needs them.

    `block.t` is the time as a share of the duration. Where a control jumps, `u[t]` is the value that ends there.
    """

    def __init__(self, block: Any, transcription: Transcription, check: Callable[[], None] | None = None) -> None:
        self.block = block
        self.transcription = transcription
        self.index = transcription.index
        self.components: dict[str, Any] = {}
        self.variables: dict[str, list[Any]] = {}  # in the order of the variable index
        self.derivatives: dict[str, Any] = {}
        self.equations: dict[str, Any] = {}
        self.jump_equations: list[Any] = []
        process = transcription.process
        self._users_names = {*process.parameters, *process.definitions, *self.index.slices}
        self._ranges = transcription.ranges()
        self._constants: dict[str, Any] = dict(process.parameters)
        self._instants: dict[int, dict[str, Any]] = {}
        self._after_jumps: dict[str, Any] = {}  # each state's variables, by the element that follows
        steps = (self._add_choices, self._add_states, self._add_instants, self._add_equations, self._add_jumps)
        for step in (*steps, self._add_limits, self._set_bounds):
            step()
            if check is not None:
                check()
        for key, tree in transcription.outcomes.items():
            block.add_component(key, pyo.Expression(expr=self.final(tree)))

    def at(self, tree: Node, instant: int) -> Any:
        try:
            return evaluate(tree, self._instants[instant], ARITHMETIC)
        except (ArithmeticError, ValueError):  # Pyomo works out constants at once; the replay names the expression
            return math.nan

    def final(self, tree: Node) -> Any:
        return self.at(tree, len(self.index.time) - 1)

    def vector(self) -> Array:
        return np.array([each.value for name in self.index.slices for each in self.variables[name]], dtype=float)

    def add(self, name: str, component: Any, users: bool = False) -> Any:
        """A component that is not the user's own never takes one of the user's names."""
        spelt = name.replace(" ", "_")
        if not users or spelt != name or self._is_reserved(name):
            while self._is_reserved(spelt) or spelt in self._users_names:
                spelt += "_"
        self.block.add_component(spelt, component)
        if users:
            self.components[name] = component
        return component

    def _is_reserved(self, name: str) -> bool:
        return hasattr(self.block, name) or name in _RESERVED or name in self.transcription.coordinates.names

    def _add_choices(self) -> None:
        process, block = self.transcription.process, self.block
        block.duration = self._constants["duration"] = pyo.Var(bounds=self._ranges["duration"])
        self.variables["duration"] = [block.duration]
        if anchors := self.index.mesh.anchors:
            self.variables[SWITCH_TIMES] = list(self.add(SWITCH_TIMES, pyo.Var(range(len(anchors)))).values())
        for name, number in process.parameters.items():
            self.add(name, pyo.Param(initialize=number, within=pyo.Reals), users=True)
        for name in (*process.decisions, *process.peaks):
            self._constants[name] = self.add(name, pyo.Var(bounds=self._ranges[name]), users=True)
            self.variables[name] = [self._constants[name]]
        for name, shape in self.index.shapes.items():
            moves = self.add(f"{name}_moves", pyo.Var(range(len(shape.sites)), bounds=self._ranges[name]))
            self.variables[name] = list(moves.values())

    def _add_states(self) -> None:
        block, mesh = self.block, self.index.mesh
        # pyomo.dae rounds its grid to six decimals, so a mesh with very short elements gets a longer axis.
        self.span = 10.0 ** max(math.ceil(math.log10(1e-5 * mesh.points**2 / mesh.lengths.min())), 0)
        block.t = dae.ContinuousSet(initialize=(mesh.edges * self.span).tolist())
        for name in self.transcription.rates:
            state = self.add(name, pyo.Var(block.t, bounds=self._ranges[name]), users=True)
            self.derivatives[name] = self.add(f"d{name}_dt", dae.DerivativeVar(state, wrt=block.t))
        scheme = {"nfe": mesh.elements, "ncp": mesh.points, "scheme": f"LAGRANGE-{mesh.scheme.upper()}"}
        pyo.TransformationFactory("dae.collocation").apply_to(block, wrt=block.t, **scheme)
        self.grid: list[float] = list(block.t)
        index = self.index
        self._grid_time = [self.grid[node] for node in index.element * (len(mesh.places) - 1) + index.column]
        _, firsts = np.unique(index.node, return_index=True)
        for name in self.transcription.rates:
            if index.jumps:
                self._after_jumps[name] = self.add(f"{name}_after_jump", pyo.Var(list(index.jumps)))
            self.variables[name] = [self._state_at(name, instant) for instant in firsts[1:].tolist()]

    def _state_at(self, name: str, instant: int) -> Any:
        element = int(self.index.element[instant])
        if self.index.column[instant] == 0 and element in self.index.jumps:
            return self._after_jumps[name][element]
        return self.components[name][self._grid_time[instant]]

    def _set_bounds(self) -> None:
        """They may differ from phase to phase."""
        variables = (each for name in self.index.slices for each in self.variables[name])
        for variable, low, high in zip(
            variables, *(each.tolist() for each in self.transcription.bounds()), strict=True
        ):
            variable.bounds = (low, high)

    def _add_instants(self) -> None:
        """Every name's value at every instant that is used. Those on the grid are the block's own components."""
        index = self.index
        process = self.transcription.process
        block = self.block
        on_grid = dict(zip(self.grid, [0, *np.flatnonzero(index.column > 0).tolist()], strict=True))
        wanted = {*on_grid.values(), *index.balanced.tolist()}
        wanted.update(*(limit.instants.tolist() for limit in self.transcription.limits))
        after_jump = sorted(wanted - set(on_grid.values()))
        grid_time, given = self._grid_time, self.transcription.given
        columns = index.time_columns()
        self._instants = instants = {
            instant: {
                **self._constants,
                **{name: self._of_time_variables(matrix[instant]) for name, matrix in columns.items()},
                **{name: float(values[instant]) for name, values in given.items()},
            }
            for instant in wanted
        }

        def publish(name: str, expression_at: Callable[[int], Any]) -> None:
            component = self.add(name, pyo.Expression(block.t, rule=lambda _, t: expression_at(on_grid[t])), True)
            for t, instant in on_grid.items():
                instants[instant][name] = _number_or(component[t])
            for instant in after_jump:
                instants[instant][name] = expression_at(instant)

        for name in process.states:
            for instant, values in instants.items():
                values[name] = self._state_at(name, instant)
        for name, shape in index.shapes.items():
            which, weights = (each.tolist() for each in shape.basis(index.element, index.place))
            curve = {i: _weighted(self.variables[name], which[i], weights[i]) for i in wanted}
            publish(name, curve.__getitem__)
        for name in index.algebraics:
            on = self.add(name, pyo.Var(block.t, bounds=self._ranges[name]), users=True)
            after = self.add(f"{name}_after", pyo.Var([grid_time[i] for i in after_jump], bounds=self._ranges[name]))
            for instant, values in instants.items():
                t = grid_time[instant]
                values[name] = on[t] if on_grid[t] == instant else after[t]
            self.variables[name] = [instants[instant][name] for instant in index.balanced.tolist()]
        varying = {"t", *process.states, *process.controls, *index.algebraics, *given}
        for name, tree in self.transcription.definitions.items():
            if names_in(tree) & varying:
                varying.add(name)
                publish(name, lambda instant: self.at(tree, instant))  # noqa: B023
            else:
                steady = self.add(name, pyo.Expression(expr=self.at(tree, 0)), users=True)
                for values in instants.values():
                    values[name] = _number_or(steady)

    def _of_time_variables(self, weights: Array) -> Any:
        variables = [self.block.duration, *self.variables.get(SWITCH_TIMES, ())]
        if not weights.any():
            return 0.0
        return _weighted(variables, list(range(len(variables))), weights.tolist())

    def _constraint(self, name: str, relations: dict[Any, Any]) -> Any:
        rule = {True: pyo.Constraint.Skip, False: pyo.Constraint.Infeasible}
        known = {key: rule[each] if isinstance(each, bool) else each for key, each in relations.items()}
        return self.add(name, pyo.Constraint(list(known), rule=lambda _, key: known[key]))

    def _add_equations(self) -> None:
        index, transcription = self.index, self.transcription
        points = {self._grid_time[instant]: instant for instant in index.collocated.tolist()}
        stretch: Node = transcription.stretch
        if self.span != 1:
            stretch = call("/", stretch, self.span)
        for name, rate in transcription.rates.items():
            slope = self.derivatives[name]
            first = self.components[name][0]
            relations = {t: slope[t] == self.at(call("*", stretch, rate), instant) for t, instant in points.items()}
            self.equations[name] = self._constraint(f"{name}_rate", relations)
            first.setlb(None)  # a chosen initial value has its bounds among the limits
            first.setub(None)
            if pyo.is_fixed(initial := self.at(transcription.initial[name], 0)):
                first.fix(pyo.value(initial))
            else:
                self.add(f"{name}_initial", pyo.Constraint(expr=first == initial))
        for name, balance in transcription.balances.items():
            relations = {n: self.at(balance, instant) == 0 for n, instant in enumerate(index.balanced.tolist())}
            self.equations[name] = self._constraint(f"{name}_equation", relations)

    def _add_jumps(self) -> None:
        """The polynomial that follows a jump starts from the new value, whereas `x[t]` is the one that ends there."""
        index = self.index
        for name, after in self._after_jumps.items():
            relations = {}
            for element, values in self.transcription.jumps.items():
                first, *others = index.instants[element].tolist()
                relations[element] = (after[element] - self.at(values[name], first - 1)) / self._scale(name) == 0
                restart = {id(self._state_at(name, first - 1)): after[element]}
                equations = [self.slope_equations(name)[self._grid_time[each]] for each in others[: index.mesh.points]]
                for equation in (*equations, *self.continuity(name)[element : element + 1]):
                    equation.set_value(replace_expressions(equation.expr, restart))
            self.jump_equations.append(self._constraint(f"{name}_jump", relations))

    def _scale(self, name: str) -> float:
        return self.transcription.scales.of[name]

    def _add_limits(self) -> None:
        self.limits = []
        for number, limit in enumerate(self.transcription.limits, 1):
            excesses = enumerate(self.at(limit.excess, instant) for instant in limit.instants.tolist())
            relations = {n: excess == 0 if limit.equality else excess <= 0 for n, excess in excesses}
            self.limits.append(self._constraint(f"condition_{number}", relations))
            self.limits[-1].doc = limit.label
        self.rate_limits = []
        for name, shape in self.index.shapes.items():
            limited, allowed = shape.rate_limits(self.index.mesh_times)
            if len(limited):
                moves = self.variables[name]
                scale = self.transcription.scales.of[name]
                steps = zip(limited.tolist(), allowed, strict=True)
                for_steps = [(moves[n + 1] - moves[n], self._of_time_variables(most)) for n, most in steps]
                relations = dict(enumerate((sign * d - most) / scale <= 0 for d, most in for_steps for sign in (1, -1)))
                self.rate_limits.append(self._constraint(f"{name}_max_rate", relations))

    def slope_equations(self, name: str) -> Any:
        """pyomo.dae's equations for a state's derivative at the collocation points."""
        return self.block.component(f"{self.derivatives[name].local_name}_disc_eq")

    def continuity(self, name: str) -> list[Any]:
        """pyomo.dae's equations that join a state's polynomials. Radau's scheme needs none."""
        joins = self.block.component(f"{self.components[name].local_name}_t_cont_eq")
        return [] if joins is None else list(joins.values())

    def slope_scaling(self, name: str) -> Array:
        """What makes each of a state's rate equations of order one."""
        mesh = self.index.mesh
        return np.repeat(mesh.lengths, mesh.points) * self.span / self.transcription.scales.of[name]


def _number_or(expression: Any) -> Any:
    """A test that is a plain number rules its other branch out."""
    content = expression.expr
    if isinstance(content, float) or content.is_constant():
        return float(pyo.value(content, exception=False))
    return expression


def _weighted(variables: list[Any], which: list[int], weights: list[float]) -> Any:
    terms = [variables[n] if w == 1 else w * variables[n] for n, w in zip(which, weights, strict=True) if w]
    return sum(terms[1:], terms[0])


def transcribe_with_pyomo(
    transcription: Transcription, scale: Array, run: Run, expand: bool
) -> tuple[list[ConstraintBlock], Derivatives]:
    """The pyomo.dae model as constraints and outcome, with its derivative variables replaced by their polynomials."""
    batch = DaeBatch(pyo.ConcreteModel(), transcription, run.check)
    tape = Translator()
    for name in transcription.index.slices:
        for variable in batch.variables[name]:
            tape.declare(variable)

    def record(constraints: Iterable[Any]) -> list[int]:
        run.check()
        return [tape.difference(*constraint.expr.args) for constraint in constraints]

    for name, initial in transcription.initial.items():
        tape.substitute(batch.components[name][0], batch.at(initial, 0))
    groups: list[tuple[list[int], Any, float, PathLimit | None]] = []
    for name in transcription.rates:
        for equation in batch.slope_equations(name).values():
            tape.substitute(*equation.expr.args)
        groups.append((record(batch.equations[name].values()), batch.slope_scaling(name), 0.0, None))
        groups.append((record(batch.continuity(name)), 1 / transcription.scales.of[name], 0.0, None))
    groups += [(record(constraint.values()), 1.0, 0.0, None) for constraint in batch.jump_equations]
    groups += [(record(batch.equations[name].values()), 1.0, 0.0, None) for name in transcription.balances]
    for limit, constraint in zip(transcription.limits, batch.limits, strict=True):
        groups.append((record(constraint.values()), 1.0, 0.0 if limit.equality else -math.inf, limit))
    groups += [(record(constraint.values()), 1.0, -math.inf, None) for constraint in batch.rate_limits]
    outcome = [tape.record(batch.block.component(key)) for key in transcription.coordinates.names]
    w = (ca.SX if expand else ca.MX).sym("w", len(scale))
    column = tape.expressions(w * ca.DM(scale))
    values = [column(slots) * ca.DM(factors) for slots, factors, _, _ in groups if slots]
    values.append(column(outcome) / ca.DM(transcription.scales.outcome))
    rows = [ConstraintBlock(len(slots), low, 0.0, limit) for slots, _, low, limit in groups if slots]
    return rows, Derivatives.of(w, ca.densify(ca.vertcat(*values)), len(outcome))
