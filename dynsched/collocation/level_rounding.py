"""Values for the controls from a MILP on the linearised NLP. Unlike plain rounding, it looks ahead to every limit."""

import numpy as np
from scipy import optimize, sparse

from dynsched.collocation.batch_nlp import BatchNLP, BatchObjective
from dynsched.problems.arrays import Array
from dynsched.solvers.logs import timed

MOST_NODES = 300  # its answer is only a proposal, as the linearisation is not exact
MOST_SECONDS = 3.0  # SciPy's HiGHS cannot be interrupted
REACH = 0.3  # of its size: how far the duration, a decision or another control may move
GAP = 1e-3


@timed("choosing the controls' values")
def linearised_choice(nlp: BatchNLP, objective: BatchObjective, w: Array) -> Array | None:
    """The vector that is best by the derivatives at w, with each control at one of its values, if there is one."""
    model, levels = nlp.model, nlp.model.levels
    height, size = len(model.g_lower), len(w)
    lower, upper, g_lower, g_upper = nlp.bounds(objective)
    first_state = min((model.index.slices[name].start for name in model.process.integrated), default=size)
    chosen = np.setdiff1d(np.arange(first_state), levels.places)
    reach = REACH * np.maximum(np.abs(w[chosen]), 0.1)
    lower[chosen], upper[chosen] = (np.clip(w[chosen] + way, lower[chosen], upper[chosen]) for way in (-reach, reach))

    jacobian = sparse.csr_array(model.derivatives.jacobian(w).sparse())
    offsets = model.derivatives.rows(w).full().ravel() - jacobian @ w
    low = np.append(g_lower[:height], objective.low / model.scales.outcome) - offsets
    high = np.append(g_upper[:height], objective.high / model.scales.outcome) - offsets
    if not (np.isfinite(jacobian.data).all() and np.isfinite(offsets).all()):
        return None

    # A binary for each value: one of a variable's is 1, and the variable takes that value.
    one_of = sparse.block_diag([np.ones((1, len(each))) for each in levels.values])
    valued = sparse.block_diag([each[None] for each in levels.values])
    matrix = sparse.block_array(
        [[jacobian, None], [sparse.eye_array(size).tocsr()[levels.places], -valued], [None, one_of]]
    )
    sums = np.repeat([0.0, 1.0], len(levels))
    binaries = np.zeros(one_of.shape[1])
    found = optimize.milp(
        np.append(-nlp.direction(objective) @ jacobian[height:], binaries),
        constraints=optimize.LinearConstraint(matrix.tocsr(), np.append(low, sums), np.append(high, sums)),
        integrality=np.append(np.zeros(size), binaries + 1),
        bounds=optimize.Bounds(np.append(lower, binaries), np.append(upper, binaries + 1)),
        options={
            "node_limit": MOST_NODES,
            "mip_rel_gap": GAP,
            "time_limit": max(min(MOST_SECONDS, nlp.run.remaining), 0.01),
        },
    )
    return None if found.x is None else np.array(found.x[:size])
