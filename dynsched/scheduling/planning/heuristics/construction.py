"""A first plan from two linear programmes, for any size of plant. It fails where time is tight."""

import math
from collections.abc import Mapping, Sequence
from itertools import accumulate

from dynsched.problems.changeovers import IDLE
from dynsched.scheduling.planning.heuristics.rolling_horizon import SMALL_MODEL
from dynsched.scheduling.planning.instance import PlanningInstance, Team, TeamPeriod
from dynsched.scheduling.planning.models.plan import PlanModel
from dynsched.scheduling.planning.models.sequences import Sequencer, given
from dynsched.scheduling.planning.state import PlanningState
from dynsched.solvers.logs import timed
from dynsched.solvers.milp.highs import solve_lp
from dynsched.solvers.milp.model import Effort
from dynsched.solvers.run import Run

NOTICEABLE = 1e-6  # of a period
EFFORT = Effort(gap=1e-2, work=0.02)  # for the counts of batches
SIZING_SHARE = 0.15  # of the time, at most. HiGHS can search for whole batches without end
FIRST_SIZING_SHARE = 0.7  # the same for a first plan, where no hard demand stands in its way
SIZING_SECONDS = 2.0  # but at least these
SIZING_SIZE = 4000  # products times periods. A larger plan gets more seconds, in step

TimeShares = Mapping[tuple[str, int], Mapping[str, float]]  # each product's time, by unit and period


@timed("sharing out the units' time")
def share_out_time(state: PlanningState, run: Run) -> TimeShares | None:
    """As if there were no changeovers and no groups."""
    instance = state.instance
    aggregate = PlanModel(instance, lambda team, period: None, run, sequenced=0)
    solution = solve_lp(aggregate.model, run)
    if solution.values is None:
        return None
    if instance.changeovers_never_pay:
        state.post_bound(solution.bound)
    return {
        key: {name: solution(time) for name, time in times.items()} for key, times in aggregate.aggregate_times.items()
    }


def made_by_shares(instance: PlanningInstance, shares: TimeShares, name: str) -> list[float]:
    """Of a product, by the end of each period."""
    makings = {unit: instance.makings[unit][name] for unit in instance.makers(name)}
    made = (
        sum(shares[unit, period][name] * each.amount / each.time for unit, each in makings.items())
        for period in instance.periods
    )
    return list(accumulate(made))


@timed("constructing a first plan")
def construct_plan(state: PlanningState, shares: TimeShares, run: Run) -> None:
    """Each product runs in every period in which it has a share."""
    instance = state.instance
    if instance.plant.groups:  # the shares do not form them
        return
    run_sequences: dict[TeamPeriod, list[str]] = {}
    for team in instance.teams:
        last = IDLE
        for period in instance.periods:
            times = shares[team.units[0], period]
            wanted = [name for name, time in times.items() if time > NOTICEABLE * instance.plant.period_length]
            run_sequences[team, period] = _nearest_first(instance, team, last, wanted)
            if run_sequences[team, period]:
                last = run_sequences[team, period][-1]
    size_given_runs(state, run_sequences, run)


def size_given_runs(
    state: PlanningState,
    run_sequences: Mapping[TeamPeriod, Sequence[str]],
    run: Run,
    counts: Mapping[TeamPeriod, Mapping[tuple[str, str], float]] | None = None,
) -> float:
    """Submit the best plan with these teams and sequences, and perhaps these numbers of batches.

    Gives its profit, or minus infinity.
    """

    def choose(team: Team, period: int) -> Sequencer | None:
        if (team, period) not in run_sequences:
            return None
        return given(run_sequences[team, period], counts[team, period] if counts else None)

    share = SIZING_SHARE if state.best is not None or state.instance.has_hard_demands else FIRST_SIZING_SHARE
    size = len(state.instance.periods) * len(state.instance.plant.products)
    part = run.part(max(share * run.remaining, SIZING_SECONDS * max(size / SIZING_SIZE, 1.0)))
    solution = state.solve(PlanModel(state.instance, choose, run), part, EFFORT, SMALL_MODEL)
    return -math.inf if solution.values is None else solution.objective


def _nearest_first(instance: PlanningInstance, team: Team, last: str, wanted: list[str]) -> list[str]:
    """A product that cannot be reached is left out."""
    sequence: list[str] = []
    while True:
        reachable = []
        for name in wanted:
            if name not in sequence and (cleanings := instance.cleanings(team.units[0], last, name)):
                reachable.append((cleanings[0].time, cleanings[0].cost, name))
        if not reachable:
            return sequence
        *_, last = min(reachable)
        sequence.append(last)
