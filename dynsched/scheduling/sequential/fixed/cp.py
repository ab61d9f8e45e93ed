"""The precedence model on CP-SAT: for a proof, for better schedules, and in neighbourhoods where it is too large."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice

from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.schedule import Schedule
from dynsched.scheduling.sequential.core.state import SequentialState
from dynsched.scheduling.sequential.core.structure import ring_members
from dynsched.scheduling.sequential.fixed.common import (
    insert_new_work,
    post_exactly,
)
from dynsched.scheduling.sequential.improvement.lns import search_neighbourhoods
from dynsched.scheduling.sequential.models.precedence.model import PrecedenceModel
from dynsched.scheduling.sequential.models.precedence.operations import Scope
from dynsched.solvers.background import side_by_side
from dynsched.solvers.milp.model import Effort, Engine, Solution
from dynsched.solvers.run import Run

# A neighbourhood is solved in less time than CP-SAT's full presolve takes.
NEIGHBOURHOOD_OPTIONS = {
    "linearization_level": 0,
    "cp_model_probing_level": 0,
    "symmetry_level": 0,
    "max_presolve_iterations": 1,
}


@dataclass(frozen=True)
class CpParams:
    """Sizes are those of `model_size`."""

    largest_for_proof: int = 2_000
    """Up to here CP-SAT mostly proves the optimum, so it goes first."""
    largest_whole: int = 40_000
    """A larger model takes too long to build, and only its neighbourhoods are solved."""
    size_of_a_price: int = 5
    """What each step of a price adds for each task that pays it."""
    proof_work: float = 20.0
    """For the proof, before the heuristics have their turn."""
    coarse_step: float = 0.02
    """Of the money that curves can move: the least gain that a first search for a profit looks for."""
    neighbourhoods_per_work: int = 3
    """How many neighbourhoods take about as long as one unit of work on the whole model."""
    most_workers: int = 4
    """For neighbourhoods. They build their models in Python, so more would wait for each other."""
    insertion_work: float = 2.0
    """When replanning, for fitting what is new into the earlier sequence."""


PARAMS = CpParams()


def cp_engine(**options: object) -> Engine:
    # The import takes half a second, which a plant that is a tour on HiGHS never spends.
    from dynsched.solvers.milp.cpsat import solve_cp

    return partial(solve_cp, options=options)


def model_size(instance: Instance) -> int:
    """About how many binaries and tasks the whole model has."""
    tasks: Counter[str] = Counter()
    for group in instance.groups:
        for step in group.steps():
            tasks[step.unit] += group.most
    paired = ring_members(instance) | {unit for unit in tasks if instance.minds_neighbours(unit)}
    size = sum(count * (count if unit in paired else 10) for unit, count in tasks.items())
    for group in instance.groups if instance.pays_bills else ():
        changes = (instance.utilities[name].price.changes for step in group.steps() for name in step.uses)
        size += PARAMS.size_of_a_price * group.most * sum(map(len, changes))
    return size


def suits_a_proof(instance: Instance) -> bool:
    return model_size(instance) <= PARAMS.largest_for_proof


def suits_whole_model(instance: Instance) -> bool:
    return model_size(instance) <= PARAMS.largest_whole


def insert_with_cp(state: SequentialState, earlier: Schedule, run: Run) -> None:
    effort = Effort(work=PARAMS.insertion_work, threads=run.threads)
    post_exactly(state, insert_new_work(state, earlier, "cp", cp_engine(), effort, run), run)


def search_with_cp(state: SequentialState, run: Run) -> Solution:
    """Like the other searches here, it gives the last solution of the whole model, which may show infeasibility."""
    last = prove_with_cp(state, run)
    return last if last.infeasible else improve_with_cp(state, run)


def prove_with_cp(state: SequentialState, run: Run) -> Solution:
    instance = state.instance
    last = Solution()
    has_own_curves = any(step.curve and not instance.shares_recipe(step) for step in instance.steps())
    if has_own_curves and "profit" in instance.measures and suits_whole_model(instance):
        # Retiming finds the best durations for each sequence, so CP-SAT need only tell clearly better ones apart.
        step = PARAMS.coarse_step * _money_at_stake(instance)
        last = solve_whole(state, run, PARAMS.proof_work, run.threads, step=step)
    if suits_a_proof(instance) and not last.infeasible:
        last = solve_whole(state, run, PARAMS.proof_work, run.threads)
    return last


def improve_with_cp(state: SequentialState, run: Run, work: float = math.inf) -> Solution:
    """The whole model, with CP-SAT's own neighbourhoods. Where it is too large to build, neighbourhoods of ours."""
    last = Solution()
    is_too_large = not suits_whole_model(state.instance)
    if not is_too_large or state.best is None:
        last = solve_whole(state, run, work, run.threads, improving=True, stop_after_first_solution=is_too_large)
    # Without a limit, the whole model has ended open only if its grid of times is too coarse.
    goes_on = is_too_large or (math.isinf(work) and not suits_a_proof(state.instance))
    if state.best is not None and not state.closed and goes_on:
        part = run.part()
        steps = None if math.isinf(work) else round(PARAMS.neighbourhoods_per_work * work)
        workers = range(min(run.threads, PARAMS.most_workers))
        searches = [islice(cp_neighbourhoods(state, part, worker), steps) for worker in workers]
        side_by_side(searches, part, lambda: state.closed)
    return last


def cp_neighbourhoods(state: SequentialState, run: Run, worker: int) -> Iterator[None]:
    """Each step solves one neighbourhood of the best schedule."""
    post = partial(post_exactly, state, run=run, or_equal=True)
    return search_neighbourhoods(state, "cp", cp_engine(**NEIGHBOURHOOD_OPTIONS), post, run, worker=worker)


def solve_whole(
    state: SequentialState, run: Run, work: float = math.inf, threads: int = 1, step: float = 0.0, **options: object
) -> Solution:
    """The whole model, with the best schedule as its warm start. `options` are CP-SAT's own."""
    if state.closed or run.over:
        return Solution()
    whole = PrecedenceModel(state.tightened(), "cp", run, Scope(state.best or []))

    def take(solution: Solution) -> None:
        post_exactly(state, whole.schedule(solution), run)

    return state.solve_model(whole, cp_engine(**options), run, take, work=work, threads=threads, step=step)


def _money_at_stake(instance: Instance) -> float:
    """How far the curves can move the cost of a schedule."""
    money = 0.0
    for group in instance.groups:
        for step in group.steps():
            if step.curve:
                costs = [cost for _, cost in step.curve]
                money += group.most * (max(costs) - min(costs))
    return money
