"""A random search for the priority rule by which dispatching does best on a plant."""

import math
import random
from collections.abc import Iterator

from dynsched.scheduling.sequential.core.schedule import Schedule
from dynsched.scheduling.sequential.core.state import SequentialState
from dynsched.scheduling.sequential.heuristics.construction import first_sequence
from dynsched.scheduling.sequential.heuristics.dispatching import PriorityDispatcher, PriorityRule
from dynsched.solvers.logs import timed_search
from dynsched.solvers.run import Run

SPREADS = (0.3, 0.8, 1.5)  # of the logarithm of the factor on each handicap
PATIENCE_WHILE_BEHIND = 20


@timed_search("searching for a priority rule")
def search_priority_rules(state: SequentialState, patience: int, run: Run) -> Iterator[None]:
    """Each step dispatches by a variation of the best rule so far.

    It ends after `patience` failures in a row, and sooner while another search has a better schedule.
    """
    rng = random.Random(run.options.seed)
    dispatcher = PriorityDispatcher(state.instance, first_sequence(state.instance))
    rule = best_rule = PriorityRule()
    best_merit, failures = (-math.inf, -math.inf), 0
    while failures < (patience if _is_ahead(state, best_merit[1]) else PATIENCE_WHILE_BEHIND):
        failures += 1
        schedule = dispatcher.dispatch(rule, run)
        if schedule and (merit := (-_overrun(state, schedule), state.score_of(schedule))) > best_merit:
            best_rule, best_merit, failures = rule, merit, 0
            state.offer(schedule)
        spread = rng.choice(SPREADS)
        rule = PriorityRule(*(handicap * rng.lognormvariate(0.0, spread) for handicap in best_rule))
        yield


def _is_ahead(state: SequentialState, score: float) -> bool:
    return state.best is None or score >= state.score - state.rounding(score)


def _overrun(state: SequentialState, schedule: Schedule) -> float:
    """Of the deadlines and the horizon."""
    horizon = state.instance.plant.horizon or math.inf
    return sum(max(batch.complete - min(batch.group.deadline, horizon), 0.0) for batch in schedule)
