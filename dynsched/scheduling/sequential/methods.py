"""The entry point of every method for sequential plants.

Without dynamics, `auto` follows the rules in `fixed/portfolio.py`. With dynamics, it is `decomposition`.
The methods for processes are imported on first use, so that a plant with fixed recipes never loads CasADi.
"""

from functools import partial

from dynsched.scheduling.common.incumbent import Incumbent
from dynsched.scheduling.common.request import Export, Request
from dynsched.scheduling.sequential.core.running_batches import with_rests
from dynsched.scheduling.sequential.core.state import SequentialState
from dynsched.scheduling.sequential.fixed.common import bound_by_loads, conclude, open_state, search_as_milp
from dynsched.scheduling.sequential.fixed.cp import insert_with_cp, search_with_cp
from dynsched.scheduling.sequential.fixed.portfolio import search_by_structure
from dynsched.scheduling.sequential.fixed.pyomo_export import export_precedence
from dynsched.scheduling.sequential.flat_tariff import ignore_tariff
from dynsched.scheduling.sequential.models.precedence.operations import SequencingStyle
from dynsched.solvers.milp.engines import engine_for
from dynsched.solvers.run import Run


def by_structure(request: Request, incumbent: Incumbent, run: Run) -> None:
    incumbent.extras["method"] = "cp"
    state = _open_for_cp(request, incumbent, run)
    conclude(request, state, search_by_structure(state, run), run)


def by_constraint_programming(request: Request, incumbent: Incumbent, run: Run) -> None:
    state = _open_for_cp(request, incumbent, run)
    bound_by_loads(state, run)
    conclude(request, state, search_with_cp(state, run), run)


def _open_for_cp(request: Request, incumbent: Incumbent, run: Run) -> SequentialState:
    state, earlier = open_state(request, incumbent, run)
    if earlier:
        insert_with_cp(state, earlier, run)
    return state


def _by_precedence(style: SequencingStyle, request: Request, incumbent: Incumbent, run: Run) -> None:
    """Unless a solver is named, the model goes straight to HiGHS, which reports each better schedule as it goes."""
    state, _ = open_state(request, incumbent, run)
    conclude(request, state, search_as_milp(state, style, engine_for(run), run), run)


by_general_precedence = partial(_by_precedence, "general-precedence")
by_immediate_precedence = partial(_by_precedence, "immediate-precedence")
export_general = partial(export_precedence, "general-precedence")
export_immediate = partial(export_precedence, "immediate-precedence")


def by_decomposition(request: Request, incumbent: Incumbent, run: Run) -> None:
    if request.reopens:
        with incumbent.working_on("finding what the running batches can still meet"):
            request = with_rests(request, run)
    if request.plant.profiled_resources():
        from dynsched.scheduling.sequential.interleaving.method import interleave

        interleave(request, incumbent, run)
    else:
        from dynsched.scheduling.sequential.decomposition.method import decompose

        decompose(request, incumbent, run)


def by_reserving_peaks(request: Request, incumbent: Incumbent, run: Run) -> None:
    """A constant load is its own peak."""
    if request.plant.profiled_resources():
        from dynsched.scheduling.sequential.interleaving.method import reserve_peaks

        reserve_peaks(request, incumbent, run)
    else:
        _by_default(request, incumbent, run)


def by_ignoring_the_tariff(request: Request, incumbent: Incumbent, run: Run) -> None:
    ignore_tariff(_by_default, request, incumbent, run)


def _by_default(request: Request, incumbent: Incumbent, run: Run) -> None:
    (by_decomposition if request.plant.has_dynamics else by_structure)(request, incumbent, run)


def by_direct_minlp(request: Request, incumbent: Incumbent, run: Run) -> None:
    from dynsched.scheduling.sequential.direct.method import solve_directly

    solve_directly(request, incumbent, run)


def export_direct_minlp(request: Request, run: Run) -> Export:
    from dynsched.scheduling.sequential.direct.method import export_direct

    return export_direct(request, run)


def _by_surrogate(function: str, request: Request, incumbent: Incumbent, run: Run) -> None:
    from dynsched.scheduling.sequential.surrogate import single_pass

    getattr(single_pass, function)(request, incumbent, run)


by_nominal = partial(_by_surrogate, "by_nominal")
by_linear = partial(_by_surrogate, "by_linear")
by_quadratic = partial(_by_surrogate, "by_quadratic")
by_piecewise = partial(_by_surrogate, "by_piecewise")
by_polynomial = partial(_by_surrogate, "by_polynomial")
by_iterative_regression = partial(_by_surrogate, "by_iterative_regression")
by_iterative_envelope = partial(_by_surrogate, "by_iterative_envelope")
