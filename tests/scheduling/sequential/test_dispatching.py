"""Dispatching by priority rules, against the verifier and on plants whose best schedule is plain."""

from collections import deque
from random import Random

import pytest
from marks import quick_first

import dynsched as ds
from dynsched.scheduling.sequential.core.schedule import meets_limits
from dynsched.scheduling.sequential.heuristics.construction import first_sequence
from dynsched.scheduling.sequential.heuristics.dispatching import PriorityDispatcher, PriorityRule, suits_dispatching
from dynsched.scheduling.sequential.improvement.priority_rules import search_priority_rules
from scheduling.sequential.handmade import plant, stage
from scheduling.sequential.random_plants import plant_with_further_rules, random_plant
from scheduling.sequential.test_searches import state_for

pytestmark = pytest.mark.filterwarnings("ignore::dynsched.InputWarning")


def dispatched(problem, rule=PriorityRule()):  # noqa: B008
    state, run = state_for(problem)
    assert state.offer(PriorityDispatcher(state.instance, first_sequence(state.instance)).dispatch(rule, run))
    return -state.score


@pytest.mark.parametrize("first", quick_first(1, range(0, 2400, 600)))
def test_every_schedule_keeps_the_rules_of_the_units(first):
    checked = 0
    for seed in range(first, first + 600):
        state, run = state_for((random_plant if seed % 2 else plant_with_further_rules)(seed))
        instance, rng = state.instance, Random(seed)
        if instance.groups and suits_dispatching(instance):
            rule = PriorityRule(*(rng.random() ** 3 for _ in PriorityRule._fields))
            schedule = PriorityDispatcher(instance, first_sequence(instance)).dispatch(rule, run)
            checked += bool(schedule) and meets_limits(instance, schedule) and state.offer(schedule)
            assert state.incumbent.rejected is None
    assert checked > 20


def test_it_fills_the_gaps_between_crossing_routes():
    assert dispatched(plant({"A": [stage("U1", 3), stage("U2", 3)], "B": [stage("U2", 3), stage("U1", 3)]})) == 6


def test_each_unit_takes_the_product_that_it_is_quick_at():
    products = {"A": {"stages": [{"unit": {"U1": 3, "U2": 2}}]}, "B": {"stages": [{"unit": {"U1": 2, "U2": 3}}]}}
    products = {name: keys | {"batches": 5} for name, keys in products.items()}
    assert dispatched(ds.SequentialPlant(objective="makespan", products=products)) == 10


def alternating_orders(count):
    """Two units in turn, each with an hour of changeover. An order is due every 1.25 h."""
    products = {name: {"stages": [stage("U1", 1), stage("U2", 1)]} for name in "AB"}
    orders = [{"product": "AB"[n % 2], "due": 12 + 1.25 * n} for n in range(count)]
    changeovers = [{"time": {"A": {"B": 1}, "B": {"A": 1}}}]
    return ds.SequentialPlant(objective="tardiness", products=products, orders=orders, changeovers=changeovers)


def test_the_search_finds_a_rule_whose_runs_are_neither_too_short_nor_too_long():
    """In runs of four, eight batches take 10 h, and none is more than 4 places behind its turn. So none is late."""
    problem = alternating_orders(200)
    state, run = state_for(problem)
    deque(search_priority_rules(state, 100, run), maxlen=0)
    assert dispatched(problem) > 0
    assert state.score == 0


def test_a_unit_takes_the_task_that_still_fits_before_its_closure():
    products = {"long": {"stages": [stage("U", 5), stage("V", 1)]}, "short": {"stages": [stage("U", 3)]}}
    products = {name: keys | {"batches": 1} for name, keys in products.items()}
    problem = ds.SequentialPlant(objective="makespan", products=products, units={"U": {"closed": [[4, 10]]}})
    assert dispatched(problem) == 10 + 5 + 1


def test_of_two_late_orders_the_weightier_goes_first():
    products = {name: {"stages": [stage("U", 2)]} for name in "AB"}
    orders = [{"product": "A", "due": 0, "weight": 1}, {"product": "B", "due": 1, "weight": 5}]
    assert dispatched(ds.SequentialPlant(objective="tardiness", products=products, orders=orders)) == 5 * 1 + 1 * 4
