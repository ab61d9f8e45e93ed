"""A process's equations for many samples at once. Arrays have a column for each sample."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from dynsched.problems.arrays import Array
from dynsched.problems.expressions import Node, call
from dynsched.problems.flat import FlatProcess
from dynsched.verification.params import SAMPLES
from dynsched.verification.samples.gradients import Gradients
from dynsched.verification.samples.sparse_lu import Nonzeros, SparseLU
from dynsched.verification.tape import CompactTape

Inputs = Sequence[Any]  # a number or an array for each control, varying name and discontinuity, then the ramps' slopes


class Structure(NamedTuple):
    """What all recipes of a process share. The *unknowns* are its states, and then its algebraics."""

    definitions: dict[str, Node]
    equations: list[Node]  # one for each unknown
    jacobian: dict[tuple[int, int], Node]  # of their negatives
    drifts: dict[int, Node]  # their derivatives by the time
    lu: SparseLU
    algebraic_lu: SparseLU


@lru_cache(maxsize=64)
def structure_of(process: FlatProcess, ramps: tuple[str, ...]) -> Structure:
    """`ramps` are the controls with a linear profile."""
    unknowns = {name: number for number, name in enumerate([*process.states, *process.algebraics])}
    definitions: dict[str, Node] = {name: call("+", f"{name} at 0", call("*", f"{name} slope", "t")) for name in ramps}
    held = {*process.discontinuities, *process.peaks}
    definitions |= {name: tree for name, tree in process.definitions.items() if name not in held}
    gradients = Gradients(["t", *unknowns], definitions)
    balances = [call("-", each.condition.left, each.condition.right) for each in process.algebraics.values()]
    equations = [*(state.rate for state in process.states.values()), *_matched(balances, gradients, process)]
    slopes = [gradients(call("neg", each)) for each in equations]
    jacobian = {(row, unknowns[x]): tree for row, each in enumerate(slopes) for x, tree in each.items() if x != "t"}
    drifts: dict[int, Node] = {row: call("neg", each["t"]) for row, each in enumerate(slopes) if "t" in each}
    states = len(process.states)
    algebraic = [(row - states, column - states) for row, column in jacobian if min(row, column) >= states]
    factorisations = SparseLU(len(unknowns), jacobian), SparseLU(len(balances), algebraic)
    return Structure(gradients.definitions, equations, jacobian, drifts, *factorisations)


def _matched(balances: Sequence[Node], gradients: Gradients, process: FlatProcess) -> list[Node]:
    """In a sequence in which each has its own algebraic, so that no pivot is always zero."""
    occurs = np.array([[name in gradients(each) for name in process.algebraics] for each in balances])
    if not balances or occurs.diagonal().all():
        return list(balances)
    from scipy.optimize import linear_sum_assignment

    return [balances[row] for row in linear_sum_assignment(occurs.T, maximize=True)[1]]


class SampleEquations:
    """Those of one phase of one recipe. `watched` are further expressions, which are followed along the way."""

    def __init__(
        self,
        process: FlatProcess,
        ramps: tuple[str, ...],
        varying: Sequence[str],
        constants: Mapping[str, float],
        watched: Sequence[Node],
    ) -> None:
        self.structure = structure = structure_of(process, ramps)
        self.states = len(process.states)
        controls = [f"{name} at 0" if name in ramps else name for name in process.controls]
        given = [*controls, *varying, *process.discontinuities, *(f"{name} slope" for name in ramps)]
        names = ["t", *process.states, *process.algebraics, *given]

        def tape(outputs: Sequence[Node]) -> CompactTape:
            return CompactTape(names, outputs, structure.definitions, constants)

        self._equations = tape(structure.equations)
        self._linearised = tape([*structure.equations, *structure.drifts.values(), *structure.jacobian.values()])
        self._watched = tape(watched)
        self._switching = tape([each.function for each in process.discontinuities.values()])
        self.peaks: Array = np.ones((len(structure.equations), 1))  # of the unknowns

    def rates(self, times: Array, unknowns: Array, inputs: Inputs) -> Array:
        """Those of the states, and then the residuals of the algebraic equations."""
        return self._where_defined(self._equations, times, unknowns, inputs)

    def linearised(self, times: Array, unknowns: Array, inputs: Inputs) -> tuple[Array, Array, Nonzeros]:
        """The rates, the drifts and the negative Jacobian. An infinite slope, as of a root at 0, counts as none."""
        rows = self._where_defined(self._linearised, times, unknowns, inputs)
        rates, drifts, slopes = np.split(rows, [len(unknowns), len(unknowns) + len(self.structure.drifts)])
        if not np.isfinite(rows.sum()):
            np.nan_to_num(rows[len(unknowns) :], copy=False, posinf=0.0, neginf=0.0)
        return rates, drifts, dict(zip(self.structure.jacobian, slopes, strict=True))

    def watched(self, times: Array, unknowns: Array, inputs: Inputs) -> Array:
        return self._where_defined(self._watched, times, unknowns, inputs)

    def switching_functions(self, times: Array, unknowns: Array, inputs: Inputs) -> Array:
        return self._switching.rows([times, *unknowns, *inputs])

    def _where_defined(self, tape: CompactTape, times: Array, unknowns: Array, inputs: Inputs) -> Array:
        """A state that has just run out may lie a little below zero."""
        rows = tape.rows([times, *unknowns, *inputs])
        if np.isnan(rows.sum()):
            has_run_out = (unknowns < 0) & (unknowns > -SAMPLES.depletion_share * self.peaks)
            again = tape.rows([times, *np.where(has_run_out, 0.0, unknowns), *inputs])
            rows = np.where(np.isnan(rows), again, rows)
        return rows

    def with_consistent_algebraics(self, times: Array, unknowns: Array, inputs: Inputs) -> Array:
        """By Newton's method. They are NaN where it has not converged."""
        states = self.states
        if states == len(unknowns):
            return unknowns
        unknowns = unknowns.copy()
        for _ in range(SAMPLES.newton_iterations):
            rates, _, slopes = self.linearised(times, unknowns, inputs)
            block = {(i - states, j - states): each for (i, j), each in slopes.items() if min(i, j) >= states}
            lu, steps = self.structure.algebraic_lu, rates[states:]
            lu.solve(lu.factorised(block), steps)
            unknowns[states:] += steps
            is_open = np.abs(steps) > 1e-9 * np.abs(unknowns[states:]) + 1e-12 * self.peaks[states:]
            if not is_open.any():
                return unknowns
        unknowns[states:, is_open.any(axis=0)] = np.nan
        return unknowns
