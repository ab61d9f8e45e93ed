"""List scheduling of campaigns, through the linear programme that gives it rates."""

import math
from random import Random

import pytest
from marks import quick_first

import dynsched as ds
from dynsched.scheduling.campaigns.heuristics.lowest_rates import StockSpan, assign_tanks, span_ahead_of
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
    search.complete(as_solution(search.relaxation, turns.best, turns.tanks), Effort(gap=1e-9))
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


@pytest.mark.parametrize(
    ("flows", "span"),
    [
        ([(0, 10, 8)], StockSpan(0, 10, 10, 0)),
        ([(2, 12, 3)], StockSpan(2, 7, 12, 15)),
        ([(0, 4, 5), (4, 10, 8)], StockSpan(0, 10, 10, 4)),
        ([(0, 2, 6), (5, 7, 6), (5, 7, 6)], StockSpan(0, 6, 7, 18)),
    ],
    ids=["fast enough", "half as fast", "the stock is used up", "a pause"],
)
def test_a_line_that_makes_at_least_six_an_hour_runs_ahead_of_its_flows(flows, span):
    assert span_ahead_of(flows, 6) == pytest.approx(span)


def test_each_stock_gets_the_smallest_free_tank_that_holds_it():
    tanks = {"small": 10, "large": 30}
    spans = {
        "a": StockSpan(0, 4, 5, 8),
        "b": StockSpan(1, 4, 9, 8),
        "c": StockSpan(5, 6, 7, 25),
        "d": StockSpan(9, 10, 11, 35),
    }
    held, overflow = assign_tanks((name, StockSpan(*span), tanks) for name, span in spans.items())
    assert (held, overflow) == ({"small": ["a", "c", "d"], "large": ["b", "d"]}, 15)


def test_like_tanks_take_the_stock_that_lowest_rates_build_up():
    """A mixer makes 200 in 16 h, and its packers draw 160 meanwhile. Two families run at once."""
    plant = families(6)
    materials = {
        name: each.replace(demand={"min": 100, "max": 100}) if each.inputs else {"rate": dict.fromkeys(each.rate, 12.5)}
        for name, each in plant.materials.items()
    }
    tanks = {name: {"capacity": 40} for name in ("T1", "T2")}
    plant = plant.replace(materials=materials, rates="fixed", storage="FIS", tanks=tanks)
    assert by_turns(plant) == pytest.approx((1200, 1200))


def test_the_least_demands_come_before_what_could_be_sold_besides():
    """Each line has 60 h for three products, which need 16 h each and could sell for 40 h. It can run throughout."""
    plant = families(6)
    demand = {"min": 80, "max": 200}
    materials = {name: each.replace(demand=demand) if each.inputs else each for name, each in plant.materials.items()}
    assert by_turns(plant.replace(materials=materials))[1] == pytest.approx(4 * 60 * 5)


def test_sixty_campaigns_that_just_fit_are_all_run():
    result = ds.solve(families(20), threads=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(4000))
    assert ds.verify(result).violations == []
    assert "100 of P7, and 32 more" in str(result)
