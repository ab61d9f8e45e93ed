"""The compiled search by itself, with no LP to repair its times: against the verifier and against enumeration."""

import math
from functools import cache
from itertools import permutations
from random import Random

import pytest
from marks import quick_first

import dynsched as ds
from dynsched.scheduling.common.request import Request
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.replanning import build_instance
from dynsched.scheduling.sequential.core.result_batches import to_batches
from dynsched.scheduling.sequential.heuristics.annealing import annealer
from dynsched.scheduling.sequential.heuristics.annealing.kernel import loop
from dynsched.scheduling.sequential.heuristics.annealing.schedules import frozen_batches
from dynsched.scheduling.sequential.heuristics.construction import first_sequence
from dynsched.scheduling.sequential.improvement.started_batches import finish_begun_batches
from dynsched.solvers.run import Options, Run
from dynsched.verification.sequential import ScheduleChecker
from scheduling.sequential.enumeration import optimum
from scheduling.sequential.handmade import blocking_makespan, plant, stage
from scheduling.sequential.random_plants import FEATURES, plant_with_further_rules, random_plant

pytestmark = pytest.mark.filterwarnings("ignore::dynsched.InputWarning")


def anneal(instance, work=50_000, rounds=3, frozen=(), seed="0"):
    search = annealer.Annealer(instance, list(frozen), seed, Run(Options(time_limit=600)), annealer.AnnealingParams())
    search.start_from(first_sequence(instance))
    for _ in range(rounds):
        search.return_to_best()
        list(search.cool(work))
    return search


def verified_score(instance, search):
    """The verifier's objective, which the search must have worked out alike. Minus infinity if it has no schedule."""
    if (schedule := search.best_schedule()) is None:
        return -math.inf
    verdict = ScheduleChecker(instance.plant).check(to_batches(instance, schedule))
    assert verdict.verification.violations == []
    score = verdict.objective * (1 if instance.plant.maximizes else -1)
    assert search.best_score == pytest.approx(score, abs=1e-6)
    return score


@cache
def annealed_score(seed):
    instance = Instance.of(random_plant(seed))
    return verified_score(instance, anneal(instance)) if instance.groups else None


@pytest.mark.parametrize("first", quick_first(1, range(0, 1200, 200)))
def test_every_schedule_keeps_every_rule_and_is_valued_as_the_verifier_does(first):
    scores = [annealed_score(seed) for seed in range(first, first + 200)]
    assert sum(score is not None and math.isfinite(score) for score in scores) > 150


@pytest.mark.parametrize("first", quick_first(1, range(0, 600, 100)))
def test_the_further_rules_are_kept_and_valued_too(first):
    instances = [Instance.of(plant_with_further_rules(seed)) for seed in range(first, first + 100)]
    scores = [verified_score(instance, anneal(instance)) for instance in instances if instance.groups]
    assert sum(map(math.isfinite, scores)) > 55


def test_nearly_every_small_plant_is_solved_to_its_enumerated_optimum():
    """Whole batches are placed in turn, and durations are drawn at random, so a few optima are out of reach."""
    shortfalls = []
    for seed in range(2 * len(FEATURES)):
        problem = random_plant(seed)
        if (best := optimum(problem)) is not None and annealed_score(seed) is not None:
            score = best.objective * (1 if problem.maximizes else -1)
            shortfalls.append((score - annealed_score(seed)) / max(abs(score), 1))
    assert min(shortfalls) > -1e-6
    assert sum(shortfall < 0.02 for shortfall in shortfalls) >= 0.95 * len(shortfalls)


@pytest.mark.parametrize("seed", range(3))
def test_the_best_sequence_of_a_blocking_flow_shop_is_found(seed):
    rng = Random(seed)
    times = [[rng.randint(1, 20) for _ in range(4)] for _ in range(7)]
    routes = {f"J{job}": [stage(f"U{n}", time) for n, time in enumerate(row)] for job, row in enumerate(times)}
    instance = Instance.of(plant(routes, storage="NIS"))
    assert -verified_score(instance, anneal(instance, 200_000)) == min(map(blocking_makespan, permutations(times)))


def test_counts_are_chosen_with_the_changeovers_in_view():
    """In 20 h: ten of A earn 30. With the changeover of 6 h, four of B and three of A earn 4 * 4 + 3 * 3 = 25."""
    products = {
        "A": {"price": 3, "batches": {"max": 10}, "stages": [stage("U", 2)]},
        "B": {"price": 4, "batches": {"max": 4}, "stages": [stage("U", 2)]},
    }
    changeovers = [{"time": {"A": {"B": 6}, "B": {"A": 6}}}]
    instance = Instance.of(plant(products, objective="profit", horizon=20, changeovers=changeovers))
    assert verified_score(instance, anneal(instance, 300_000)) == 30


@pytest.mark.parametrize("seed", range(2 * len(FEATURES)))
def test_new_work_goes_around_the_batches_that_have_begun(seed):
    problem = random_plant(seed)
    old = ds.solve(problem, threads=1)
    now = max((task.leaves for batch in old.batches or () for task in batch.tasks), default=0) / 3
    if now == 0:
        pytest.skip("There is no schedule to replan.")
    instance, earlier = build_instance(Request.of(problem, old, now))
    if (schedule := anneal(instance, frozen=frozen_batches(instance, earlier)).best_schedule()) is None:
        pytest.skip("No schedule fits behind the work that has begun.")
    batches = to_batches(instance, schedule)
    assert ScheduleChecker(problem).check(batches).verification.violations == []
    before = {(b.id, n, t.unit, round(t.start, 6)) for b in old.batches for n, t in enumerate(b.tasks) if t.start < now}
    after = {(b.id, n, t.unit, round(t.start, 6)) for b in batches for n, t in enumerate(b.tasks) if t.start < now}
    assert after == before


@pytest.mark.parametrize("seed", "012")
def test_no_move_reaches_a_long_row_of_begun_batches(seed):
    problem = plant({name: {"batches": 12, "stages": [stage("U", 1)]} for name in "AB"})
    old = ds.solve(problem, threads=1)
    instance, earlier = build_instance(Request.of(problem.replace(changeovers=[{"cost": {"A": {"B": 1}}}]), old, 15.5))
    frozen = frozen_batches(instance, earlier)
    search = anneal(instance, frozen=frozen, seed=seed)
    schedule = search.best_schedule()
    arrays = search._encoding.arrays
    groups = [search._encoding.groups[arrays.batches[each].group] for each in arrays.sequence[: len(frozen)]]
    assert groups == [each.group for each in frozen]
    assert ScheduleChecker(instance.plant).check(to_batches(instance, schedule)).verification.violations == []


@pytest.mark.parametrize("seed", quick_first(1, range(0, 2 * len(FEATURES), 5)))
def test_the_machine_code_does_what_its_source_does(seed, monkeypatch):
    """Run by Python, the source also shows that no index leaves its array."""
    instance = Instance.of(random_plant(seed))
    compiled = anneal(instance, 1500, rounds=1).best_score
    monkeypatch.setattr(annealer.KERNEL, "poll", lambda: loop.anneal)
    assert anneal(instance, 1500, rounds=1).best_score == pytest.approx(compiled)


def test_a_large_plant_with_fixed_recipes_is_annealed():
    """Twelve products whose changeovers are short only in one cycle: 120 h of work and 11 changeovers of 1 h."""
    names = [f"P{n}" for n in Random(1).sample(range(12), 12)]
    times = {a: {b: 1 if b == names[(n + 1) % 12] else 5 for b in names if b != a} for n, a in enumerate(names)}
    products = {name: {"batches": 5, "stages": [stage("U", 2), stage(["F1", "F2"], 3)]} for name in sorted(names)}
    problem = plant(products, changeovers=[{"unit": "U", "time": times}])
    assert ds.solve(problem, gap=0.001).objective == 120 + 11 + 3


def test_a_begun_batch_waits_out_a_breakdown_further_on():
    """The first batch is in U1 until 3 and waits there for U2 to open at 6. The others follow 3 h apart."""
    line, orders = {"A": [stage("U1", 3), stage("U2", 1)]}, [{"product": "A", "batches": 3}]
    old = ds.solve(plant(line, storage="NIS", orders=orders))
    problem = plant(line, storage="NIS", orders=orders, units={"U2": {"closed": [[2, 6]]}})
    instance, earlier = build_instance(Request.of(problem, old, 2))
    frozen = finish_begun_batches(instance, earlier, Run())
    assert verified_score(instance, anneal(instance, frozen=frozen)) == pytest.approx(-(6 + 3 + 3 + 1))
