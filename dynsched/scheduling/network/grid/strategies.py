"""How the searches on a grid are put together: on a grid that loses nothing, and on ever finer ones that do."""

import math
from collections.abc import Callable, Iterator

from dynsched.scheduling.incumbent import Incumbent
from dynsched.scheduling.network.explanations import Test
from dynsched.scheduling.network.grid.model import Choice, GridModel
from dynsched.scheduling.network.grid.search import GridSearch, Realise
from dynsched.scheduling.network.grid.slots import Grid, plain_options
from dynsched.scheduling.network.layout import Network
from dynsched.solvers.background import side_by_side
from dynsched.solvers.engines import HIGHS
from dynsched.solvers.linear import Effort, Engine, Expr
from dynsched.solvers.run import Run

PATIENCE = 12
GRIDS = 3
SMALL = 400  # slots: such a model may well be solved at the first try
MOST_SLOTS = 20_000


def plain_grid(network: Network, step: float) -> Grid:
    return Grid(network, step, list(plain_options(network, step)))


def search_exactly(search: GridSearch, incumbent: Incumbent, run: Run, condition: str | None, tuned: bool) -> None:
    """Until the gap is closed. A `tuned` search also plans parts anew."""

    def on_bound(bound: float) -> None:
        if bound > -math.inf:
            incumbent.limit(bound, condition)

    part = run.part()
    searches = [search.conquer(part, on_bound), search.improve(part)] if tuned else [search.exhaust(part, on_bound)]
    side_by_side(searches, part, lambda: search.exhausted or incumbent.closed)


def refine_grids(
    grid_at: Callable[[float], Grid], step: float, realise: Realise, incumbent: Incumbent, engine: Engine, run: Run
) -> Iterator[None]:
    """For continuous time: search until progress stalls, halve the step, and go on from the best plan."""
    coarser = None
    for _ in range(GRIDS):
        search = GridSearch(grid_at(step), realise, incumbent, engine, exact=False)
        if coarser is not None and coarser.plan is not None:
            search.adopt(coarser, run)
        whole = search.exhaust(run, lambda _: None)
        if len(search.grid.slots) <= SMALL:
            yield next(whole, None)
        yield from search.improve(run, PATIENCE)
        if search.plan is None:
            while search.plan is None and not search.exhausted:
                yield next(whole, None)
            yield from search.improve(run, PATIENCE)
        if 4 * len(search.grid.slots) > MOST_SLOTS:
            return
        coarser, step = search, step / 2


def possible_on_grid(step: float, run: Run) -> Test:
    """Whether a plant whose times all lie on this grid has any schedule."""

    def is_possible(network: Network) -> bool | None:
        grid = plain_grid(network, step)
        model = GridModel(grid, Choice(grid.slots), Run(run.options)).model
        model.objective = Expr({})
        solution = HIGHS(model, run, Effort(work=1.0))
        return False if solution.infeasible else True if solution.values is not None else None

    return is_possible
