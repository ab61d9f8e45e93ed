"""Loads, limits and bills of schedules that were made by hand."""

import pytest
from scheduling.sequential.handmade import batch, plant, result, stage, task

import dynsched as ds
from dynsched.verification.sequential import ScheduleChecker

# Over its 2 hours, the load 4 t (2 - t) rises to 4 and falls again. Its total is 16/3.
ARCH = {"duration": 2, "states": {"x": {"initial": 0, "rate": 1}}, "uses": {"power": "4 * x * (2 - x)"}}


def steady(power, **keys):
    products = {name: [stage(f"U{name}", 2, uses={"power": load}, **keys)] for name, load in (("A", 3), ("B", 2))}
    return plant(products, resources={"power": power})


def arches(power):
    products = {name: [stage(f"U{name}", process="arch")] for name in "AB"}
    return plant(products, resources={"power": power}, processes={"arch": ARCH})


def starting(first, second, **keys):
    starts = {"A": first, "B": second}
    return [batch(name, task(f"U{name}", start, start + 2, **keys)) for name, start in starts.items()]


def checked(problem, batches):
    verdict = ScheduleChecker(problem).check(batches)
    return verdict.verification.violations, verdict.consumption["power"]


@pytest.mark.parametrize(("limit", "holds"), [(6.001, True), (5.99, False)])
def test_an_excess_between_the_peaks_of_two_profiles(limit, holds):
    """At every start, end and peak the sum is 4. Halfway between the peaks it is 3 + 3."""
    violations, figures = checked(arches(limit), starting(0, 1, recipe={"duration": 2}))
    assert (not violations) == holds
    assert (figures.total, figures.peak) == pytest.approx((32 / 3, 6), rel=1e-4)


def test_a_profile_pays_each_price_for_what_it_draws_then():
    """By t = 0.5, a batch has drawn 4 t^2 - 4 t^3 / 3 = 5/6."""
    _, figures = checked(arches({"price": [[0, 6], [0.5, 0], [4, -3]]}), starting(0, 3, recipe={"duration": 2}))
    assert figures.bill == pytest.approx(6 * 5 / 6 - 3 * 8 / 3, rel=1e-5)


@pytest.mark.parametrize(("start", "holds"), [(0, True), (1e-9, True), (0.01, False)])
def test_a_load_may_end_as_the_limit_drops(start, holds):
    violations, _ = checked(steady({"limit": [[0, 3], [2, 2]]}), starting(start, 2 + start))
    assert violations == ([] if holds else ["power: 3 claimed at 2 by A (stage 1 on UA), but the limit is 2."])


def test_a_dip_of_the_limit_inside_a_task_counts():
    violations, _ = checked(steady({"limit": [[0, 5], [0.5, 4], [0.6, 5]]}), starting(0, 0))
    assert len(violations) == 1
    assert "5 claimed at 0.5" in violations[0]


def test_negative_prices_and_the_charge_on_the_peak():
    _, figures = checked(steady({"price": [[0, 4], [1, -10]], "peak_price": 7}), starting(0, 1))
    assert (figures.total, figures.peak, figures.bill) == (10, 5, 3 * 4 - 3 * 10 - 4 * 10 + 7 * 5)


def test_a_pause_keeps_its_claim_and_pays_nothing():
    products = {"A": [stage("UA", 2, uses={"power": 3}, pausable=True)], "B": [stage("UB", 1, uses={"power": 2})]}
    power = {"limit": 4, "price": [[0, 1], [1, 100], [2, 2]]}
    problem = plant(products, resources={"power": power}, units={"UA": {"closed": [[1, 2]]}})
    paused = batch("A", task("UA", 0, 3, pauses=[(1, 2)]))
    violations, figures = checked(problem, [paused, batch("B", task("UB", 3, 4))])
    assert (violations, figures.total, figures.bill) == ([], 8, 3 * 1 + 3 * 2 + 2 * 2)
    violations, _ = checked(problem, [paused, batch("B", task("UB", 1, 2))])
    assert "5 claimed at 1" in violations[0]


@pytest.mark.parametrize("key", ["total", "peak", "bill"])
def test_a_misstated_figure_is_a_violation(key):
    figures = {"total": 10, "peak": 5, "bill": 20}
    honest = result(steady({"price": 2}), starting(0, 1), 3, resources={"power": figures})
    assert ds.verify(honest).ok
    violations = ds.verify(honest.replace(resources={"power": figures | {key: 4}})).violations
    assert violations == [f"The {key} of power is given as 4, but recomputes to {figures[key]}."]


def test_the_bill_is_a_part_of_the_profit():
    problem = steady({"price": 2}).replace(objective="profit", horizon=5)
    assert ds.verify(result(problem, starting(0, 1), -20)).ok
    assert not ds.verify(result(problem, starting(0, 1), 0)).ok
