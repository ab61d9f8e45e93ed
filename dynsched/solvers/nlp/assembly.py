"""An NLP with a linear objective, put together from linear constraints and from nonlinear ones with derivatives."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from dynsched.problems.arrays import Array
from dynsched.solvers.milp.model import Expr


class NonlinearConstraints(NamedTuple):
    """`low <= values(x) <= high`, where x is each variable over its scale.

    `jacobian` takes x, and `hessian` takes x and the multipliers and gives the upper triangle.
    """

    values: Any
    jacobian: Any
    hessian: Any
    low: Array
    high: Array

    @classmethod
    def of(cls, x: Any, bodies: Any, low: Array, high: Array) -> "NonlinearConstraints":
        """By differentiating a column of CasADi expressions."""
        multipliers = type(x).sym("multipliers", bodies.numel())
        hessian, _ = ca.hessian(ca.dot(multipliers, bodies), x)
        return cls(
            ca.Function("values", [x], [ca.densify(bodies)]),
            ca.Function("jacobian", [x], [ca.jacobian(bodies, x)]),
            ca.Function("hessian", [x, multipliers], [ca.triu(hessian)]),
            low,
            high,
        )


def scaled_prices(objective: Expr, scale: Array) -> tuple[Array, float]:
    """The objective's weights on the scaled variables, of order one, and the factor that was taken out of them."""
    prices = np.zeros(len(scale))
    prices[list(objective.terms)] = list(objective.terms.values())
    prices *= scale
    # Penalties dwarf the prices that decide the optimum, so the middle one sets the scale.
    factor = float(np.median(np.abs(prices[prices != 0]))) if prices.any() else 1.0
    return prices / factor, factor


def sparse_matrix(entries: Sequence[tuple[int, int, float]], height: int, width: int) -> Any:
    """CasADi's matrix with these rows, columns and values."""
    rows = [row for row, _, _ in entries]
    columns = [column for _, column, _ in entries]
    return ca.DM.triplet(rows, columns, ca.DM([value for _, _, value in entries]), height, width)


def assemble_nlp(matrix: Any, nonlinear: NonlinearConstraints, prices: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """Maximise `prices . x`, subject to the matrix's rows and then the nonlinear constraints.

    The matrix has a column for every variable. The nonlinear constraints and the prices concern the first ones. Prices
    that are a symbol become the NLP's parameter. Gives CasADi's form, and derivatives that need no new differentiation.
    """
    linear_rows, width = matrix.shape
    own_width = nonlinear.values.numel_in(0)
    extra = width - own_width
    x, sigma = ca.MX.sym("x", width), ca.MX.sym("sigma")
    multipliers = ca.MX.sym("multipliers", linear_rows + len(nonlinear.low))
    own = x[:own_width]
    g = ca.densify(ca.vertcat(ca.mtimes(matrix, x), nonlinear.values(own)))
    jacobian = ca.vertcat(ca.MX(matrix), ca.horzcat(nonlinear.jacobian(own), ca.MX(len(nonlinear.low), extra)))
    hessian = ca.diagcat(nonlinear.hessian(own, multipliers[linear_rows:]), ca.MX(extra, extra))
    parameter = prices if isinstance(prices, ca.MX) else ca.MX.sym("p", 0)
    nlp = {"x": x, "p": parameter, "f": -ca.dot(prices, x[: prices.numel()]), "g": g}
    derivatives = {
        "jac_g": ca.Function("nlp_jac_g", [x, parameter], [g, jacobian]),
        "hess_lag": ca.Function("nlp_hess_l", [x, parameter, sigma, multipliers], [hessian]),
    }
    return nlp, derivatives


def with_penalties(
    nlp: dict[str, Any], derivatives: dict[str, Any], differences: Any
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The assembled NLP, plus half the squares of `differences @ x`, and of each variable's distance from a centre.

    The centre and the weights of those distances follow the parameters that it has.
    """
    x, prices = nlp["x"], nlp["p"]
    centre, weights = ca.MX.sym("centre", x.numel()), ca.MX.sym("weights", x.numel())
    parameter = ca.vertcat(prices, centre, weights)
    penalty = (ca.sumsqr(ca.mtimes(differences, x)) + ca.dot(weights, (x - centre) ** 2)) / 2
    sigma, multipliers = ca.MX.sym("sigma"), ca.MX.sym("multipliers", nlp["g"].numel())
    curvature = ca.triu(ca.mtimes(differences.T, differences)) + ca.diag(weights)
    hessian = derivatives["hess_lag"](x, prices, sigma, multipliers) + sigma * curvature
    return nlp | {"p": parameter, "f": nlp["f"] + penalty}, {
        "jac_g": ca.Function("nlp_jac_g", [x, parameter], derivatives["jac_g"](x, prices)),
        "hess_lag": ca.Function("nlp_hess_l", [x, parameter, sigma, multipliers], [hessian]),
    }
