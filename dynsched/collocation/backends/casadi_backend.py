"""The collocation equations of one batch: sparse linear maps around CasADi's functions of one instant."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from dynsched.collocation.backends.derivatives import Derivatives, MappedFunction, assembled
from dynsched.collocation.backends.instant import Instant
from dynsched.collocation.mesh import differentiation, lagrange
from dynsched.collocation.mode_limits import PathLimit
from dynsched.collocation.transcription import Transcription
from dynsched.problems.arrays import Array, Indices
from dynsched.problems.expressions import Call, Node, call


class ConstraintBlock(NamedTuple):
    """A number of constraints with common bounds. Those with a limit that has a label are the user's conditions."""

    size: int
    low: float = 0.0
    high: float = 0.0
    limit: PathLimit | None = None


class _Entries(NamedTuple):
    """Of a sparse matrix. The three arrays are broadcast together."""

    rows: ArrayLike
    columns: ArrayLike
    weights: ArrayLike


def transcribe(transcription: Transcription, scale: Array) -> tuple[list[ConstraintBlock], Derivatives]:
    """The constraints and the outcome, in terms of the variables over `scale`."""
    equations = _CasadiTranscription(transcription)
    return equations.rows, equations.derivatives(scale)


class _CasadiTranscription:
    def __init__(self, transcription: Transcription) -> None:
        self._transcription = transcription
        self._index = transcription.index
        self._instant = Instant(transcription)
        self.rows: list[ConstraintBlock] = []
        self._linear: list[_Entries] = []
        self._terms: list[tuple[Sequence[Node], Indices, list[_Entries]]] = []
        self._first_state = np.array([self._index.slices[name].start for name in transcription.rates], dtype=int)
        if transcription.rates:
            self._add_collocation()
            self._add_jumps()
        self._add_values([*transcription.balances.values()], self._index.balanced)
        for limit in transcription.limits:
            self._add_values([limit.excess], limit.instants, 0.0 if limit.equality else -np.inf, limit)
        self._add_rate_limits()

    def derivatives(self, scale: Array) -> Derivatives:
        """The constraints' rows, followed by a row for each coordinate of the outcome."""
        transcription = self._transcription
        index = self._index
        instant = self._instant
        positions = np.arange(len(transcription.coordinates))
        height = self._height + len(positions)
        outcome_trees = [transcription.outcomes.get(name, name) for name in transcription.coordinates.names]
        outcome_entries = _Entries(self._height + positions, positions, 1 / transcription.scales.outcome)
        outcome_term = (outcome_trees, index.instants[-1, -1:], [outcome_entries])
        to_units = sparse.diags_array(scale)
        width = len(instant.names)
        columns = self._columns() @ to_units
        terms = []
        for trees, instants, entries in [*self._terms, outcome_term]:
            functions = instant.functions(trees, at_start=instants[0] == 0)
            gather = columns[(width * instants[:, None] + np.arange(width)).ravel()]
            scatter = _matrix(entries, height, len(trees) * len(instants))
            given = {name: values[instants] for name, values in transcription.given.items()}
            parameters = instant.parameters(given, len(instants))
            terms.append(MappedFunction(functions, len(instants), gather, scatter, parameters))
        return assembled(_matrix(self._linear, height, index.size) @ to_units, terms)

    @property
    def _height(self) -> int:
        return sum(rows.size for rows in self.rows)

    def _new_rows(self, rows: ConstraintBlock) -> Indices:
        first = self._height
        self.rows.append(rows)
        return first + np.arange(rows.size)

    def _columns(self) -> Any:
        """From the variables to every instant's column. The first instant's states are left out."""
        index, names = self._index, self._instant.names
        instants = index.instants.ravel()
        row = {name: len(names) * instants + number for number, name in enumerate(names)}
        first = {name: where.start for name, where in index.slices.items()}
        entries = [_of_time_variables(row[name], matrix) for name, matrix in index.time_columns().items()]
        steady = ("duration", *index.process.decisions, *index.process.peaks)
        entries += [_Entries(row[name], first[name], 1.0) for name in steady]
        for name, shape in index.shapes.items():
            which, weights = shape.basis(index.element, index.place)
            entries.append(_Entries(row[name][:, None], first[name] + which, weights))
        nearest = np.searchsorted(index.balanced, instants)
        entries += [_Entries(row[name], first[name] + nearest, 1.0) for name in index.algebraics]
        entries += [_Entries(row[name][1:], first[name] + index.node[1:] - 1, 1.0) for name in index.process.states]
        return _matrix(entries, len(names) * len(instants), index.size)

    def _add_collocation(self) -> None:
        """Each polynomial has the model's slope at the collocation points, and ends where the next one starts."""
        transcription = self._transcription
        index = self._index
        mesh = self._index.mesh
        factors = np.array([1 / transcription.scales.of[name] for name in transcription.rates])
        nodes = index.node[index.instants[:, : mesh.points + 1]]
        slopes = np.tile(differentiation(mesh.nodes)[1:], (mesh.elements, 1))
        rows = self._add_sums_of_states(np.repeat(nodes, mesh.points, axis=0), slopes, factors)
        lengths = mesh.lengths[index.element[index.collocated], None]
        rises = [call("*", transcription.stretch, rate) for rate in transcription.rates.values()]
        self._add_term(rises, index.collocated, rows, -lengths * factors)
        if mesh.scheme == "legendre":
            gaps = np.tile(np.append(lagrange(mesh.nodes, 1.0), -1.0), (mesh.elements, 1))
            self._add_sums_of_states(np.column_stack([nodes, nodes[:, -1] + 1]), gaps, factors)

    def _add_jumps(self) -> None:
        """The states at the start of an element equal their new values, from the instant that ends the one before."""
        index, transcription = self._index, self._transcription
        factors = np.array([1 / transcription.scales.of[name] for name in transcription.rates])
        alike: dict[tuple[Node, ...], list[int]] = defaultdict(list)
        for element, values in transcription.jumps.items():
            alike[tuple(values.values())].append(element)
        for trees, elements in alike.items():
            rows = self._new_rows(ConstraintBlock(len(elements) * len(trees))).reshape(len(elements), -1)
            after = index.instants[elements, 0]
            self._linear.append(_Entries(rows, self._first_state + index.node[after, None] - 1, factors))
            self._add_term(trees, after - 1, rows, -factors)

    def _add_sums_of_states(self, nodes: Indices, weights: Array, factors: Array) -> Indices:
        """For each line of `nodes` and `weights`, a row for each state. Gives those rows, line by line."""
        rows = self._new_rows(ConstraintBlock(len(nodes) * len(factors))).reshape(len(nodes), -1)
        line, place = np.nonzero(nodes > 0)
        variables = self._first_state + nodes[line, place, None] - 1
        self._linear.append(_Entries(rows[line], variables, weights[line, place, None] * factors))
        line, place = np.nonzero(nodes == 0)
        initial = _Entries(rows[line], np.arange(len(factors)), weights[line, place, None] * factors)
        self._terms.append((list(self._transcription.rates), self._index.instants[0, :1], [initial]))
        return rows

    def _add_values(
        self, trees: list[Node], instants: Indices, low: float = 0.0, limit: PathLimit | None = None
    ) -> None:
        """A row for each tree at each instant."""
        if not trees or not len(instants):
            return
        rows = self._new_rows(ConstraintBlock(len(trees) * len(instants), low, 0.0, limit)).reshape(len(instants), -1)
        factors, unscaled = zip(*map(_without_factor, trees), strict=True)
        for part in (instants == 0, instants > 0):
            if part.any():
                self._add_term(unscaled, instants[part], rows[part], np.array(factors))

    def _add_term(self, trees: Sequence[Node], instants: Indices, rows: Indices, weights: Array) -> None:
        self._terms.append((trees, instants, [_Entries(rows, np.arange(rows.size).reshape(rows.shape), weights)]))

    def _add_rate_limits(self) -> None:
        index = self._index
        for name, shape in index.shapes.items():
            limited, allowed = shape.rate_limits(index.mesh_times)
            if len(limited):
                before = index.slices[name].start + limited
                factor = 1 / self._transcription.scales.of[name]
                for sign in (1, -1):
                    rows = self._new_rows(ConstraintBlock(len(before), -np.inf))
                    self._linear.append(_Entries(rows, before + 1, sign * factor))
                    self._linear.append(_Entries(rows, before, -sign * factor))
                    self._linear.append(_of_time_variables(rows, -allowed * factor))


def _of_time_variables(rows: Indices, matrix: Array) -> _Entries:
    """The time variables lead the vector."""
    lines, columns = np.nonzero(matrix)
    return _Entries(rows[lines], columns, matrix[lines, columns])


def _without_factor(tree: Node) -> tuple[float, Node]:
    """The scaling differs between variants and meshes, so it is kept out of the functions that they share."""
    if isinstance(tree, Call) and tree.function == "*" and isinstance(factor := tree.arguments[0], float):
        return factor, tree.arguments[1]
    return 1.0, tree


def _matrix(entries: Sequence[_Entries], height: int, width: int) -> Any:
    if not entries:
        return sparse.csr_array((height, width))
    rows, columns, weights = np.hstack([np.reshape(np.broadcast_arrays(*each), (3, -1)) for each in entries])
    return sparse.csr_array((weights, (rows.astype(int), columns.astype(int))), shape=(height, width))
