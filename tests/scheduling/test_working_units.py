"""Plants in seconds, days, grams and kilotonnes: their answers, their messages and the verifier's verdicts."""

from typing import get_args

import numpy as np
import pytest
from folders import FAULTS
from properties.twins import Units, in_units

import dynsched as ds
from dynsched.problems import results
from dynsched.problems.base import Table
from dynsched.problems.processes import Process
from dynsched.problems.results import problem_from
from dynsched.problems.scales import DIMENSIONS
from dynsched.problems.schedules import Recipe
from scheduling.campaigns.plants import on
from scheduling.campaigns.plants import plant as campaign_plant
from scheduling.network.plants import line
from scheduling.planning.plants import made_at
from scheduling.planning.plants import plant as plan

FAR = [Units(3600, 1e6, 100), Units(1 / 24, 1e-9, 1e-6), Units(1e-8, 1e9, 1e-9), Units(1e9, 1e-9, 1e9)]
STAGES = [{"unit": "U1", "time": 1}, {"unit": "U2", "time": 2}]


def in_other(plant, units):
    return problem_from(in_units(plant.to_dict(), units))


def asking_for(amount):
    """Of each kind, a plant that can make 20 at most, and does so if it is asked to."""
    product = {"price": 1, "amount": 10, "demand": amount, "batches": {"max": 2}, "stages": STAGES}
    return {
        "sequential": ds.SequentialPlant(horizon=5, products={"P": product}),
        "network": line(product={"demand": amount}),
        "campaigns": campaign_plant(10, P=on("L", 2, price=1, demand=amount)),
        "planning": plan(P=made_at(2, price=1, demand=amount)),
    }


KINDS = list(asking_for(20))


@pytest.mark.parametrize("method", ["auto", "cp", "general-precedence", "immediate-precedence"])
def test_a_tiny_ratio_is_maximised(method):
    """Three batches of A and one of C make 0.004 t in 27000 s."""
    result = ds.solve(ds.load(FAULTS / "claims" / "tiny-ratio.toml"), method=method)
    assert (result.status, result.bound_kind) == ("optimal", "proven")
    assert result.objective / (0.004 / 27000) == pytest.approx(1)


@pytest.mark.parametrize("units", FAR)
@pytest.mark.parametrize("kind", KINDS)
def test_the_answer_and_the_progress_are_in_the_written_units(kind, units):
    seen = []
    result = ds.solve(in_other(asking_for(20)[kind], units), progress=seen.append)
    assert (result.status, ds.verify(result).violations) == ("optimal", [])
    assert [each / units.money for each in (result.objective, result.bound, seen[-1].best)] == pytest.approx([20] * 3)


@pytest.mark.parametrize("units", FAR)
@pytest.mark.parametrize("kind", KINDS)
def test_an_explanation_gives_the_written_numbers(kind, units):
    result = ds.solve(in_other(asking_for(21)[kind], units))
    assert result.status == "infeasible"
    assert any(f"{21 * units.amount:{digits}}" in result.explanation for digits in ("g", ".10g"))


@pytest.mark.parametrize("units", [Units(), *FAR])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("excess", "passes"), [(1e-8, True), (1e-4, False)])
@pytest.mark.parametrize("quantity", ["amount", "time", "objective"])
def test_a_verdict_is_the_same_in_any_units(kind, units, excess, passes, quantity):
    """The demand is raised, the time cut or the objective inflated by a share, under an answer that just fits."""
    plant = in_other(asking_for(20)[kind], units)
    result = ds.solve(plant).replace(status="feasible", bound=None, gap=None)
    length = "period_length" if kind == "planning" else "horizon"
    changes = {
        "amount": {"problem": in_other(asking_for(20 * (1 + excess))[kind], units)},
        "time": {"problem": plant.replace(**{length: getattr(plant, length) * (1 - excess)})},
        "objective": {"objective": result.objective * (1 + 10 * excess)},
    }
    assert ds.verify(result.replace(**changes[quantity])).ok == passes


@pytest.mark.parametrize("kind", KINDS)
def test_making_nothing_misses_a_demand_however_small(kind):
    plant = in_other(asking_for(20)[kind], Units(amount=1e-9))
    verdict = ds.verify(ds.Result(kind=kind, status="feasible", objective=0, problem=plant))
    assert any("demand" in violation for violation in verdict.violations)


@pytest.mark.parametrize("units", FAR)
def test_a_grid_is_found_in_any_units(units):
    result = ds.solve(in_other(line(), units), method="discrete")
    assert (result.status, result.objective / units.money) == ("optimal", pytest.approx(20))


@pytest.mark.parametrize("step", [None, 0.0416667])
def test_hours_may_be_written_as_days_to_a_few_decimals(step):
    result = ds.solve(line(make={"time": 0.041667}, finish={"time": 0.083333}, horizon=0.21, step=step, time_unit="d"))
    assert (result.status, result.objective, ds.verify(result).violations) == ("optimal", 20, [])


def test_a_changeover_that_fills_a_period_fits_despite_rounding():
    """The line is open for 24 - 16.1 h of the second period, which floats make a little less than 7.9."""
    products = {
        name: made_at(1, price=1, holding=9, demand={"max": most})
        for name, most in {"A": [12, 0, 0], "B": [0, 0, 12]}.items()
    }
    changeovers = [{"time": {"A": {"B": 7.9}}}]
    plant = plan(3, 12, **products, min_run=1, changeovers=changeovers, units={"L": {"closed": [[12, 16.1]]}})
    result = ds.solve(plant)
    assert (result.status, result.objective) == ("optimal", pytest.approx(24))


def tables_in(annotation, found):
    if isinstance(annotation, type) and issubclass(annotation, Table) and annotation not in found | {Process, Recipe}:
        found.add(annotation)
        for field in annotation.model_fields.values():
            tables_in(field.annotation, found)
    for part in get_args(annotation):
        tables_in(part, found)
    return found


def holds_floats(annotation):
    return annotation is float or any(map(holds_floats, get_args(annotation)))


@pytest.mark.parametrize("kind", KINDS)
def test_every_number_of_a_plant_and_its_answer_has_a_dimension(kind):
    """Apart from shares, the parameters of processes, and ranges and patterns, whose key gives their dimension."""
    shape = results.KINDS[kind]
    for table in tables_in(tuple[shape.problem, *shape.lists.values()], set()):
        known = {key for base in table.__mro__ for key in DIMENSIONS.get(base, ())}
        numbers = {key for key, field in table.model_fields.items() if holds_floats(field.annotation)}
        assert numbers - known <= {"inputs", "outputs", "parameters", "min", "max", "daily", "weekly"}, table


def test_shifts_hold_in_seconds():
    """Two batches of 3 h fit into a shift, so the third ends at 11:00 on the next day."""
    products = {"P": {"batches": 3, "stages": [{"unit": "U", "time": 3 * 3600}]}}
    keys = {"time_unit": "s", "start": "2027-03-01T08:00:00", "shifts": "daily 08:00-16:00", "products": products}
    assert ds.solve(ds.SequentialPlant(objective="makespan", horizon=48 * 3600, **keys)).objective == 27 * 3600
    explanation = ds.solve(ds.SequentialPlant(objective="makespan", horizon=26 * 3600, **keys)).explanation
    assert "U works only daily 08:00-16:00" in explanation
    assert "the horizon is 2027-03-02 10:00:00" in explanation


def test_replanning_in_seconds_keeps_what_has_started():
    def plant(*closed):
        products = {"P": {"batches": 3, "stages": [{"unit": "U", "time": 7200}]}}
        return ds.SequentialPlant(
            objective="makespan", time_unit="s", products=products, units={"U": {"closed": closed}}
        )

    result = ds.solve(plant((9000, 18000)), keep=ds.solve(plant()), from_time=3600)
    assert sorted(batch.tasks[0].start for batch in result.batches) == [0, 18000, 25200]


@pytest.mark.slow
@pytest.mark.parametrize("units", [Units(3600, 1e-6, 1e-6, 1e-9), Units(1e-6, 1e6, 1e6, 1e9)])
def test_a_front_is_the_same_in_any_units(units):
    """Each of three batches runs on a quick, dirty unit or on a slow, clean one."""
    stage = {"unit": {"quick": {"time": 1, "impact": 3}, "clean": {"time": 2, "impact": 1}}}
    plant = ds.SequentialPlant(objective="makespan", products={"P": {"batches": 3, "stages": [stage]}})
    front = ds.pareto(in_other(plant, units), ["makespan", "impact"], workers=1)
    found = [(each.values["makespan"] / units.time, each.values["impact"] / units.impact) for each in front.points]
    assert (front.complete, found) == (True, [pytest.approx(each) for each in [(2, 7), (4, 5), (6, 3)]])
    assert all(each.result.status == "optimal" and ds.verify(each.result).ok for each in front.points)


def converting(objective, money, amount):
    """A batch converts 1 - exp(-2 d) in d hours, costs 1 + d, and needs half an hour of set-up."""
    process = {
        "duration": {"min": 0.1, "max": 3},
        "states": {"B": {"initial": 0, "rate": "2 * (1 - B)"}},
        "amount": f"{amount} * B",
        "cost": f"{money} * (1 + duration)",
    }
    stages = [{"unit": "R", "setup": 0.5, "process": "convert"}]
    product = {"price": 20 * money / amount, "batches": 3, "stages": stages}
    return ds.SequentialPlant(objective=objective, processes={"convert": process}, products={"P": product})


@pytest.mark.parametrize(("money", "amount"), [(1, 1), (1e-7, 1e-6), (1e9, 1e-6), (1e-6, 1e9)])
@pytest.mark.parametrize("objective", ["productivity", "profitability"])
def test_a_ratio_with_a_process_is_the_same_in_any_units(objective, money, amount):
    d = np.linspace(0.1, 3, 30_000)
    made = 1 - np.exp(-2 * d)
    gained = made * amount if objective == "productivity" else (20 * made - 1 - d) * money
    result = ds.solve(converting(objective, money, amount), threads=1)
    assert (result.status, ds.verify(result).violations) == ("optimal", [])
    assert result.objective / (gained / (0.5 + d)).max() == pytest.approx(1, abs=1e-3)
