"""List scheduling of campaigns, through the linear programme that gives it rates."""

import math
from random import Random

import pytest
from marks import quick_first

import dynsched as ds
from dynsched.scheduling.campaigns.heuristics.start_values import as_solution
from dynsched.scheduling.campaigns.heuristics.turns import TurnSearch
from dynsched.scheduling.campaigns.search import CampaignSearch
from dynsched.scheduling.common.incumbent import Incumbent
from dynsched.solvers.milp.model import Effort
from dynsched.solvers.run import Options, Run
from scheduling.campaigns.plants import random_plant

pytestmark = pytest.mark.filterwarnings("ignore::dynsched.InputWarning")


def by_turns(plant):
    """What list scheduling counts on, and the verified profit of its sequences."""
    run = Run(Options(time_limit=600, threads=1))
    incumbent = Incumbent(run, True, 1e-6)
    incumbent.serve(plant)
    search, turns = CampaignSearch(plant, incumbent, run), TurnSearch(plant, Random(0), run)
    turns.search_beam()
    turns.anneal()
    search.complete(as_solution(search.relaxation, turns.best), Effort(gap=1e-9))
    return turns.value, incumbent.score


@pytest.mark.parametrize("first", quick_first(1, range(0, 600, 150)))
def test_without_lowest_rates_its_sequences_earn_what_it_counts_on(first):
    checked = 0
    for plant in map(random_plant, range(first, first + 150)):
        lowest = (plant.rate_range(name, line)[0] for name, each in plant.materials.items() for line in each.rate)
        if not any(lowest) and not any(each.hard_demand for each in plant.materials.values()):
            value, profit = by_turns(plant)
            assert profit >= value - 1e-6
            checked += math.isfinite(value)
    assert checked > 5


def families(count):
    """Each mix feeds two products at once, and two families fit side by side. 100 of a product take 20 h."""
    materials = {f"mix{n}": {"rate": {f"M{n % 2}": 10}} for n in range(count)}
    for n in range(2 * count):
        keys = {"rate": {f"L{n % 4}": 5}, "inputs": {f"mix{n // 2}": 1}, "price": 1, "demand": {"max": 100}}
        materials[f"P{n}"] = keys
    changeovers = [{"time": {a: {b: 1 for b in materials if b != a} for a in materials}}]
    return ds.CampaignPlant(horizon=21 * count / 2 - 1, storage="NIS", materials=materials, changeovers=changeovers)


def test_sixty_campaigns_that_just_fit_are_all_run():
    result = ds.solve(families(20), threads=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(4000))
    assert ds.verify(result).violations == []
