"""The rules by which `auto` chooses its searches for a plant with fixed recipes, and their turns."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial

from dynsched.scheduling.sequential.core.state import SequentialState
from dynsched.scheduling.sequential.core.structure import is_a_job_shop
from dynsched.scheduling.sequential.fixed.common import (
    bound_by_late_orders,
    bound_by_loads,
    post_exactly,
    search_as_milp,
)
from dynsched.scheduling.sequential.fixed.cp import (
    improve_with_cp,
    model_size,
    prove_with_cp,
    search_with_cp,
    solve_whole,
    suits_a_proof,
    suits_whole_model,
)
from dynsched.scheduling.sequential.fixed.time_indexed import (
    holds_every_rule,
    solve_time_indexed,
    start_grid,
    suits_time_indexed,
)
from dynsched.scheduling.sequential.fixed.tours import solve_tour, suits_a_tour
from dynsched.scheduling.sequential.heuristics.dispatching import suits_dispatching
from dynsched.scheduling.sequential.heuristics.iterated_greedy import iterated_greedy, suits_iterated_greedy
from dynsched.scheduling.sequential.improvement.annealing import AnnealingChain, is_compiled, suits_annealing
from dynsched.scheduling.sequential.improvement.priority_rules import search_priority_rules
from dynsched.solvers.background import in_parallel, side_by_side
from dynsched.solvers.logs import timed
from dynsched.solvers.milp.engines import engine_for
from dynsched.solvers.milp.model import Solution
from dynsched.solvers.run import Run, StoppedError


@dataclass(frozen=True)
class PortfolioParams:
    tour_share: float = 0.7
    """Of the time, for the tour. It is exact, so the rest is used only if it does not end."""
    time_indexed_share: float = 0.7
    """Of the time, for the time-indexed model of a plant that pays bills. No other model bounds those as well."""
    lesser_time_indexed_share: float = 0.25
    """The same where it leaves rules out, or where there is no bill and CP-SAT has the better chance."""
    largest_for_milp: int = 500
    """The size of a model with a bill up to which HiGHS has a turn. On a fine grid CP-SAT's bound only creeps."""
    milp_work: float = 3.0
    few_batches: int = 6
    """CP-SAT proves a flow shop with so few batches sooner than a heuristic starts."""
    fewest_tasks_for_rules: int = 300
    """With fewer, the annealing soon overtakes every priority rule."""
    rules_share: float = 0.6
    """Of the time, at most, for the search for a priority rule."""
    rules_patience: int = 40
    """That search ends after so many rules in a row without a gain, even while it has the best schedule."""
    patience_without_cp: int = 5
    """Times that, outside job shops, where CP-SAT seldom improves on dispatching."""
    first_cp_work: float = 4.0
    """For CP-SAT's first turn after the annealing."""
    cp_work_growth: float = 3.0
    """After a turn in which CP-SAT has improved the schedule or the bound."""
    stalled_rounds: int = 2
    """The annealing's turn ends after so many rounds in a row without a gain."""
    opening_rounds: int = 3
    """Of annealing on a job shop, where they only give CP-SAT its warm start."""


PARAMS = PortfolioParams()


def search_by_structure(state: SequentialState, run: Run) -> Solution:
    """Take each step that suits the plant, until the gap is closed.

    Gives the last solution of a model that holds every schedule, which may show that there is none.
    """
    instance = state.instance
    bound_by_loads(state, run)

    if not state.closed and suits_a_tour(instance):
        with _credited(state, "tour"):
            last = solve_tour(state, run.part(PARAMS.tour_share * run.remaining))
            if last.infeasible and instance.limits:
                return last

    if instance.limits:  # the heuristics know only one objective
        return search_with_cp(state, run)

    batches = sum(group.fewest for group in instance.groups)
    if not state.closed and suits_iterated_greedy(instance) and batches > PARAMS.few_batches:
        with _credited(state, "flow-search"):
            _iterated_greedy_beside_cp(state, run.part())

    last = _time_indexed_beside_annealing(state, run) if instance.pays_bills else Solution()
    if last.infeasible or (instance.pays_bills and state.closed):
        return last

    if instance.pays_bills and model_size(instance) <= PARAMS.largest_for_milp:
        with _credited(state, "general-precedence"):
            last = search_as_milp(state, "general-precedence", engine_for(run), run, PARAMS.milp_work)
        if last.infeasible or state.closed:
            return last

    last = prove_with_cp(state, run) if suits_a_proof(instance) else Solution()
    if not (last.infeasible or instance.pays_bills):
        last = _time_indexed_beside_annealing(state, run)
    if last.infeasible or state.closed:
        return last

    _dispatch_beside_annealing(state, run)
    bound_by_late_orders(state, run)
    if suits_annealing(instance):
        return _anneal_and_cp_in_turn(state, run)
    return improve_with_cp(state, run)


def _iterated_greedy_beside_cp(state: SequentialState, run: Run) -> None:
    """The heuristic holds Python's lock, so the other cores go to CP-SAT, for a bound."""

    def search() -> Iterator[object]:
        yield from iterated_greedy(state, run)
        run.stop()

    def bound() -> Iterator[object]:
        yield solve_whole(state, run, threads=run.threads - 1)

    searches = [search()]
    if run.threads > 1 and suits_whole_model(state.instance):
        searches.append(bound())
    side_by_side(searches, run, lambda: state.closed)


def _time_indexed_beside_annealing(state: SequentialState, run: Run) -> Solution:
    """HiGHS takes one thread, and the annealing the others. With only one, the annealing opens."""
    instance, last = state.instance, Solution()
    if state.closed or not suits_time_indexed(instance) or (grid := start_grid(state.tightened())) is None:
        return last
    leads = instance.pays_bills and holds_every_rule(instance)
    part = run.part((PARAMS.time_indexed_share if leads else PARAMS.lesser_time_indexed_share) * run.remaining)

    def solve() -> Iterator[object]:
        nonlocal last
        last = solve_time_indexed(state, grid, part)
        part.stop()
        yield last

    chains = _spare_chains(state, part)
    if run.threads == 1:
        if chains and is_compiled():
            with _credited(state, "annealing"):
                _anneal_until_stalled(state, chains, part, PARAMS.opening_rounds)
        chains = []
    with _credited(state, "time-indexed"):
        side_by_side([solve(), *(_anneal(state, chain) for chain in chains)], part, lambda: state.closed)
    return last


def _spare_chains(state: SequentialState, run: Run) -> list[AnnealingChain]:
    """For all threads but one, and at least one."""
    workers = range(max(run.threads - 1, 1) if suits_annealing(state.instance) else 0)
    return [AnnealingChain(state, [], worker, run) for worker in workers]


def _anneal(state: SequentialState, chain: AnnealingChain) -> Iterator[object]:
    while True:
        yield from chain.round(state.instance)
        yield post_exactly(state, chain.best_schedule(), chain.run.winding_up())


def _dispatch_beside_annealing(state: SequentialState, run: Run) -> None:
    """On a large plant, one thread searches for a priority rule until that stalls."""
    instance = state.instance
    if state.closed or instance.most_tasks < PARAMS.fewest_tasks_for_rules or not suits_dispatching(instance):
        return
    patience = PARAMS.rules_patience * (1 if is_a_job_shop(instance) else PARAMS.patience_without_cp)
    part = run.part(PARAMS.rules_share * run.remaining)

    def search() -> Iterator[object]:
        yield from search_priority_rules(state, patience, part)
        part.stop()

    chains = _spare_chains(state, part) if run.threads > 1 else []
    with _credited(state, "dispatching"):
        side_by_side([search(), *(_anneal(state, chain) for chain in chains)], part, lambda: state.closed)


def _anneal_and_cp_in_turn(state: SequentialState, run: Run) -> Solution:
    """Each has all threads in its turn. The annealing's turn ends when it stalls, and CP-SAT's grows if it gains."""
    chains = [AnnealingChain(state, [], worker, run) for worker in range(run.threads)]
    # On a small plant CP-SAT will come to an end, with or without a proof.
    work = math.inf if suits_a_proof(state.instance) else PARAMS.first_cp_work
    # Placing whole batches misses a job shop's best schedules, yet may gain a little for long before it stalls.
    cp_leads = is_a_job_shop(state.instance)
    rounds = PARAMS.opening_rounds if cp_leads else math.inf
    last = Solution()
    while not (state.closed or run.over or last.infeasible):
        if is_compiled():
            with _credited(state, "annealing"):
                _anneal_until_stalled(state, chains, run, rounds)
        before = (state.score, state.incumbent.bound().score)
        with _credited(state, "cp"):
            last = improve_with_cp(state, run, work)
        if math.isinf(work):
            break
        has_gained = (state.score, state.incumbent.bound().score) != before
        if state.best is None or has_gained:
            work *= PARAMS.cp_work_growth
        rounds = 0 if cp_leads and has_gained else math.inf
    return last


@timed("annealing")
def _anneal_until_stalled(state: SequentialState, chains: list[AnnealingChain], run: Run, most_rounds: float) -> None:
    def one_round(chain: AnnealingChain) -> None:
        for _ in chain.round(state.instance):
            if state.closed:
                return
        post_exactly(state, chain.best_schedule(), run.winding_up())

    stalled = rounds = 0
    while stalled < PARAMS.stalled_rounds and rounds < most_rounds and not (state.closed or run.over):
        rounds += 1
        before = state.score
        in_parallel([partial(one_round, chain) for chain in chains], run)
        if state.score > before or not chains[0].has_started:
            stalled = 0
        else:
            stalled += 1


@contextmanager
def _credited(state: SequentialState, method: str) -> Iterator[None]:
    """The result names this search, if it is the last to improve the schedule or it closes the gap."""
    extras = state.incumbent.extras
    earlier_method = extras.get("method")
    earlier_score = state.score
    extras["method"] = method
    with suppress(StoppedError):
        yield
    if state.score == earlier_score and not state.closed:
        extras["method"] = earlier_method
