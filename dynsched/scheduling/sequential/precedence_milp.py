"""The two precedence models as Pyomo MILPs, on HiGHS or on a solver that the user names."""

from dynsched.scheduling.incumbent import Incumbent
from dynsched.scheduling.methods import Request
from dynsched.scheduling.sequential.exact import conclude, open_board, post_exactly
from dynsched.scheduling.sequential.model.formulation import Formulation
from dynsched.scheduling.sequential.model.operations import Style
from dynsched.solvers.pyomo_linear import PyomoModel, find_solver
from dynsched.solvers.run import Run


def by_general_precedence(request: Request, incumbent: Incumbent, run: Run) -> None:
    _solve(request, incumbent, run, "general-precedence")


def by_immediate_precedence(request: Request, incumbent: Incumbent, run: Run) -> None:
    _solve(request, incumbent, run, "immediate-precedence")


def _solve(request: Request, incumbent: Incumbent, run: Run, style: Style) -> None:
    solver = run.options.solver or "highs"
    find_solver(solver)
    board, _ = open_board(request, incumbent, run)
    formulation = Formulation(board.tightened(), style, run)
    pyomo = PyomoModel(formulation.model, style, run)
    last = board.exhaust(
        formulation,
        lambda _, part, effort, __: pyomo.solve(solver, part, effort),
        run,
        lambda solution: post_exactly(board, formulation.draft(solution), run),
    )
    conclude(request, board, last, run)
