"""On small random plants, the methods, the enumeration and the verifier all tell the same story."""

import copy
import math
import warnings
from collections import Counter
from functools import cache

import pytest
from marks import quick_first

import dynsched as ds
from dynsched.problems.errors import InputWarning
from dynsched.problems.sequential import SequentialPlant
from dynsched.verification.sequential import ScheduleChecker
from scheduling.sequential.enumeration import optimum
from scheduling.sequential.random_plants import FEATURES, OBJECTIVES, Draw, plant_with_further_rules, random_plant

# A random plant may have a unit that no product uses.
pytestmark = pytest.mark.filterwarnings("ignore:.*nothing runs on:dynsched.InputWarning")
METHODS = ["cp", "general-precedence", "immediate-precedence", "auto"]
SEEDS = range(2 * len(FEATURES))
MORE_SEEDS = range(len(SEEDS), 6 * len(FEATURES))


@cache
def enumerated(seed):
    plant = random_plant(seed)
    return plant, optimum(plant)


@cache
def solved(seed, method):
    return ds.solve(enumerated(seed)[0], method=method, threads=1)


@pytest.mark.slow
def test_the_seeds_have_every_feature_and_objective_and_both_outcomes():
    feasible = [Draw(seed) for seed in SEEDS if enumerated(seed)[1]]
    assert set().union(*(draw.has for draw in feasible)) == set(FEATURES)
    assert {draw.objective for draw in feasible} == set(OBJECTIVES)
    assert len(SEEDS) / 2 < len(feasible) < len(SEEDS)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", quick_first(len(FEATURES), [*SEEDS, *MORE_SEEDS]))
def test_a_method_agrees_with_enumeration(seed, method):
    check_agreement(*enumerated(seed), solved(seed, method))


@pytest.mark.parametrize("seed", quick_first(18, range(180)))
def test_every_method_agrees_with_enumeration_under_the_further_rules(seed):
    plant = plant_with_further_rules(seed)
    best = optimum(plant)
    if best is not None:
        verdict = ScheduleChecker(plant).check(best.batches)
        assert verdict.verification.violations == []
        assert verdict.objective == pytest.approx(best.objective, abs=1e-6)
    for method in METHODS:
        check_agreement(plant, best, ds.solve(plant, method=method, threads=1))


def check_agreement(plant, best, result):
    if best is None:
        assert result.status == "infeasible"
        assert result.explanation
        return
    assert result.status == "optimal"
    assert result.objective == pytest.approx(best.objective, rel=1e-5, abs=1e-5)
    assert (result.bound - best.objective) * (1 if plant.maximizes else -1) >= -1e-5 * max(1, abs(best.objective))
    assert ds.verify(result).violations == []


@pytest.mark.slow
def test_the_verifier_accepts_the_enumerated_schedules():
    for seed in [*SEEDS, *MORE_SEEDS]:
        plant, best = enumerated(seed)
        if best is not None:
            verdict = ScheduleChecker(plant).check(best.batches)
            assert verdict.verification.violations == [], seed
            assert verdict.objective == pytest.approx(best.objective, abs=1e-6), seed


def rebuilt(keys):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        return SequentialPlant(**keys)


def without(name, keys):
    """A plant's keys, less every key of this name."""
    if isinstance(keys, dict):
        return {key: without(name, value) for key, value in keys.items() if key != name}
    return [without(name, each) for each in keys] if isinstance(keys, list) else keys


# (a key of the file, the features of the plants in which it is likely to decide the optimum)
RULES = [
    *((key, [key]) for key in ("setup", "transfer", "load", "ready", "closed", "pausable", "changeovers")),
    *((key, [key]) for key in ("forbidden", "horizon", "demand", "link", "tanks")),
    ("unload", ["load"]),
    ("storage", ["stage storage", "setup"]),
    ("max_wait", ["max_wait", "closed"]),
    *((key, [key]) for key in ("min_wait", "clean", "after", "late_cost")),
    ("same_unit_as", ["same unit"]),
    ("uses", ["resources"]),
    ("uses", ["cleaning crew", "idle"]),
    ("release", ["orders"]),
    ("deadline", ["orders"]),
    ("recipes", ["shared", "horizon", "closed"]),
    ("scope", ["plant scope", "methods"]),
    ("cross_transfer", ["rings"]),
    ("cross_transfer", ["rings", "zero time", "alternatives"]),
]
every_rule = pytest.mark.parametrize("rule", range(len(RULES)), ids=[" ".join([key, *more]) for key, more in RULES])


@cache
def decided_by(rule):
    """Three plants whose optimum is another without this rule: (plant, optimum) with the rule, and without it."""
    (key, features), found = RULES[rule], []
    for seed in range(1000):
        plant = random_plant(seed, *features)
        keys = plant.to_dict()
        other = rebuilt(keys | {key: True} if key == "cross_transfer" else without(key, keys))
        if other.to_dict() == keys:
            continue
        both = [(each, optimum(each)) for each in (plant, other)]
        if len({best and round(best.objective, 6) for _, best in both}) == 2:
            found.append(both)
        if len(found) == 3:
            return found
    pytest.fail(f"{key} hardly ever matters in these plants")


@every_rule
@pytest.mark.parametrize("method", METHODS)
def test_a_method_agrees_with_enumeration_where_one_rule_decides(rule, method):
    for (plant, best), _ in decided_by(rule):
        check_agreement(plant, best, ds.solve(plant, method=method, threads=1))


@every_rule
def test_the_verifier_accepts_no_schedule_that_beats_the_optimum(rule):
    """The better of two optima, with and without a rule, cannot be had in the other plant."""
    for both in decided_by(rule):
        sign = 1 if both[0][0].maximizes else -1
        (plant, best), (_, cheat) = sorted(both, key=lambda each: sign * each[1].objective if each[1] else -math.inf)
        verdict = ScheduleChecker(plant).check(cheat.batches)
        assert not verdict.verification.ok or (best and sign * (verdict.objective - best.objective) < 1e-6)


def tightenings(plant, batches):
    """(rule, a plant that forbids this schedule by that rule alone, words of the violation)."""
    makespan = ScheduleChecker(plant).check(batches).totals.makespan

    def changed(path, value):
        keys = table = copy.deepcopy(plant.to_dict())
        for key in path[:-1]:
            table = table[key] if isinstance(table, list) else table.setdefault(key, {})
        table[path[-1]] = value
        return rebuilt(keys)

    yield "horizon", changed(["horizon"], makespan - 0.01), "the horizon is"
    batch = batches[-1]
    first, last, complete = batch.tasks[0], batch.tasks[-1], max(task.leaves for task in batch.tasks)
    count = sum(each.product == batch.product for each in batches)
    yield "count", changed(["products", batch.product, "batches"], count + 1), "needs at least"
    made = count * plant.products[batch.product].amount
    yield "demand", changed(["products", batch.product, "demand"], made + 0.01), "the demand is"
    yield "ready", changed(["units", first.unit, "ready"], first.start + 0.01), "is not ready"
    yield "closed", changed(["units", last.unit, "closed"], [[last.end - 0.01, last.end + 0.01]]), "is closed"
    if batch.order is not None:
        yield "release", changed(["orders", batch.order, "release"], first.start + 0.01), "is released"
        yield "deadline", changed(["orders", batch.order, "deadline"], complete - 0.01), "the deadline"
    if any(plant.route(b.product)[n][t.unit].uses and t.end > t.start for b in batches for n, t in enumerate(b.tasks)):
        yield "resource", changed(["resources", "crew"], 0.5), "the limit is 0.5"
    for stay in {task.tank.name for each in batches for task in each.tasks if task.tank}:
        yield "tank", changed(["tanks", stay, "fed_by"], []), "does not feed"
    if not plant.changeover_table().plant_wide:
        names = [*plant.products, "idle"]
        entry = {"unit": last.unit, "forbidden": [[batch.product, name] for name in names]}
        yield "forbidden", changed(["changeovers"], [*plant.to_dict().get("changeovers", []), entry]), "is forbidden"


def breakages(batches):
    """(rule, the schedule with that rule broken, words of the violation)."""
    *others, batch = batches
    *earlier, last = batch.tasks

    def ending(**changes):
        return [*others, batch.replace(tasks=[*earlier, last.replace(**changes)])]

    yield "short", ending(end=last.start + 0.5), "needs at least"
    yield "long", ending(end=last.end + 9, leaves=last.leaves + 9), "may take at most"
    yield "leaves", ending(leaves=last.end - 0.01), "cannot be out of the unit"
    yield "unit", ending(unit="elsewhere"), "that stage needs"
    yield "overlap", [*batches, batch.replace(id="twin")], "holds two batches"
    if earlier:
        yield "link", ending(start=earlier[-1].start - 2), "enters at"
    if last.changeover:
        yield "changeover", ending(changeover=last.changeover.replace(end=last.changeover.end + 0.01)), "it takes"


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_the_verifier_rejects_a_solved_schedule_with_any_one_rule_tightened_or_broken(method):
    tried = Counter()
    for seed in SEEDS:
        plant, batches = enumerated(seed)[0], solved(seed, method).batches
        if not batches:
            continue
        cases = [(rule, stricter, batches, words) for rule, stricter, words in tightenings(plant, batches)]
        cases += [(rule, plant, broken, words) for rule, broken, words in breakages(batches)]
        for rule, problem, schedule, words in cases:
            violations = ScheduleChecker(problem).check(schedule).verification.violations
            assert any(words in violation for violation in violations), (seed, rule, violations)
            tried[rule] += 1
    assert len(tried.keys() - {"tank"}) == 16
