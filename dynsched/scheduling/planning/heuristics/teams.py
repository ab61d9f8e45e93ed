"""One division of the units into work groups, for all periods."""

from collections import defaultdict

from dynsched.scheduling.planning.heuristics.construction import TimeShares, made_by_shares
from dynsched.scheduling.planning.instance import PlanningInstance, Team
from dynsched.solvers.milp.engines import HIGHS
from dynsched.solvers.milp.model import Effort, Expr, LinearModel, equal, total
from dynsched.solvers.run import Run

EFFORT = Effort(gap=1e-4, work=0.02)
USEFUL_SHARE = 0.8  # of a team's open time. Changeovers take the rest
TEAM_WORTH = 0.1  # of a product's volume: of equal divisions, that with more teams needs fewer changeovers


def lasting_teams(instance: PlanningInstance, shares: TimeShares, run: Run) -> list[Team]:
    """Those that can make most of what the shares of time ask for."""
    if not instance.plant.groups:
        return instance.teams
    model = LinearModel()
    volumes = {name: made_by_shares(instance, shares, name)[-1] for name in instance.plant.products}
    forms = {team: model.variable("formed", (team.name,), "binary", 0, 1) for team in instance.teams}
    for unit in instance.makings:
        model.require("one_group", equal(total(each for team, each in forms.items() if unit in team.units), 1))
    parts: dict[str, list[Expr]] = defaultdict(list)  # of each product's volume
    for team, formed in forms.items():
        hours = USEFUL_SHARE * min(sum(instance.open_time[unit]) for unit in team.units)
        work = []
        for name in team.products:
            parts[name].append(part := model.variable("part", (team.name, name), "amount", 0, 1))
            model.require("only_if_formed", part <= formed)
            work.append(part * (volumes[name] / instance.speed(team, name)))
        model.require("fit_the_open_time", total(work) <= hours)
    for own in parts.values():
        model.require("no_more_than_all", total(own) <= 1)
    model.objective = total(part for own in parts.values() for part in own) + TEAM_WORTH * total(forms.values())
    solution = HIGHS(model, run, EFFORT, None, None)
    return [] if solution.values is None else [team for team, each in forms.items() if solution(each) > 0.5]
