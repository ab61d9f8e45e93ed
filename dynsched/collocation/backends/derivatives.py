"""The rows of a batch's NLP with their exact sparse derivatives, put together from those of single instants."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi as ca
from scipy import sparse

from dynsched.collocation.backends.instant import InstantFunctions
from dynsched.problems.arrays import Array


class Derivatives(NamedTuple):
    """Functions of the scaled vector w. The rows are the constraints and then the outcome's scaled coordinates.

    `hessian` also takes a multiplier for each row, and gives the upper triangle.
    """

    rows: Any
    jacobian: Any
    hessian: Any
    outcome: Any

    @classmethod
    def of(cls, w: Any, rows: Any, coordinates: int) -> "Derivatives":
        """By differentiating the whole of an expression, which takes long on a large mesh."""
        multipliers = type(w).sym("multipliers", rows.numel())
        return cls(
            ca.Function("rows", [w], [rows]),
            ca.Function("jacobian", [w], [ca.jacobian(rows, w)]),
            ca.Function("hessian", [w, multipliers], [ca.triu(ca.hessian(ca.dot(multipliers, rows), w)[0])]),
            ca.Function("outcome", [w], [rows[-coordinates:]]),
        )


class MappedFunction(NamedTuple):
    """A function at some instants. `gather` maps w to their stacked columns, and `scatter` their values to rows."""

    functions: InstantFunctions
    instants: int
    gather: Any
    scatter: Any
    parameters: Array


def assembled(linear: Any, terms: Sequence[MappedFunction]) -> Derivatives:
    """The rows are `linear @ w` plus the terms, of which the last gives the outcome. This is only the chain rule."""
    w = ca.MX.sym("w", linear.shape[1])
    multipliers = ca.MX.sym("multipliers", linear.shape[0])
    values = []
    jacobians = []
    hessians = []
    for functions, count, gather, scatter, parameters in terms:
        given = ca.DM(parameters) if parameters.size else ca.DM(0, 1)
        columns = ca.reshape(ca.densify(ca.mtimes(as_casadi(gather), w)), -1, count)
        weights = ca.reshape(ca.densify(ca.mtimes(as_casadi(scatter.T), multipliers)), -1, count)
        values.append(ca.vec(functions.values.map(count)(columns, given)))
        jacobians.append(block_diagonal(functions.jacobian, count, columns, given))
        hessians.append(block_diagonal(functions.hessian, count, columns, given, weights))
    gather = as_casadi(sparse.vstack([term.gather for term in terms]))
    scatter = as_casadi(sparse.hstack([term.scatter for term in terms]))
    direct = as_casadi(linear)
    rows = ca.mtimes(direct, w) + ca.mtimes(scatter, ca.vertcat(*values))
    jacobian = direct + ca.mtimes(scatter, ca.mtimes(ca.diagcat(*jacobians), gather))
    hessian = ca.mtimes(gather.T, ca.mtimes(ca.diagcat(*hessians), gather))
    to_outcome = as_casadi(terms[-1].scatter[-values[-1].numel() :])
    return Derivatives(
        ca.Function("rows", [w], [ca.densify(rows)]),
        ca.Function("jacobian", [w], [jacobian]),
        ca.Function("hessian", [w, multipliers], [ca.triu(hessian)]),
        ca.Function("outcome", [w], [ca.mtimes(to_outcome, values[-1])]),
    )


def block_diagonal(function: Any, count: int, *arguments: Any) -> Any:
    """A matrix function at `count` sets of arguments, with the results along the diagonal."""
    pattern = ca.kron(ca.Sparsity.diag(count), function.sparsity_out(0))
    if pattern.nnz():
        return ca.sparsity_cast(function.map(count)(*arguments), pattern)
    return ca.MX(*pattern.shape)


def as_casadi(matrix: Any) -> Any:
    """A SciPy sparse matrix as CasADi's, without its zeros."""
    matrix = sparse.csc_array(matrix, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return ca.DM(ca.Sparsity(*matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist()), matrix.data.tolist())
