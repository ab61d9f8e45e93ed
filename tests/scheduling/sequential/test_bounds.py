"""The load model's bound: each of its arguments on a case worked by hand, and never beyond a true optimum."""

import math
from random import Random

import pytest
from marks import quick_first

import dynsched as ds
from dynsched.scheduling.common.request import Request
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.objectives import LinearObjective
from dynsched.scheduling.sequential.core.replanning import build_instance
from dynsched.scheduling.sequential.models.capacity.model import LoadModel
from dynsched.scheduling.sequential.models.capacity.params import LoadParams
from dynsched.solvers.milp.highs import solve_milp
from dynsched.solvers.milp.model import Effort
from dynsched.solvers.run import Options, Run
from scheduling.sequential.enumeration import optimum
from scheduling.sequential.handmade import plant, stage
from scheduling.sequential.random_plants import FEATURES, Draw, plant_with_further_rules, random_plant

pytestmark = pytest.mark.filterwarnings("ignore::dynsched.problems.errors.InputWarning")

SMALLEST = LoadParams(
    most_successions=0, most_subtour_cuts=0, most_window_terms=0, most_closure_binaries=0, most_divisors=0
)


def solved(problem, ratio=0.0, params=None, kept=None, now=None):
    instance, _ = build_instance(Request.of(problem, kept, now))
    loads = LoadModel(instance, params=params)
    loads.model.objective = LinearObjective(instance, ratio).linear(loads.totals)
    return solve_milp(loads.model, Run(), Effort())


def bound(problem, **keys):
    return pytest.approx(solved(problem, **keys).bound * (1 if problem.maximizes else -1), abs=1e-4)


def batches(count, *stages):
    return {"batches": count, "stages": stages}


def up_to(count, *stages, price=1):
    return {"batches": {"max": count}, "price": price, "stages": stages}


def between_all(names, value):
    return {a: {b: value for b in names if b != a} for a in names}


def test_every_product_on_a_unit_is_changed_over_to():
    products = {name: batches(2, stage("U", 1)) for name in "ABC"}
    assert bound(plant(products, changeovers=[{"time": between_all("ABC", 5)}])) == 6 + 2 * 5


def test_two_groups_of_like_products_are_joined_by_a_long_changeover():
    times = between_all("ABCD", 9)
    times["A"]["B"] = times["B"]["A"] = times["C"]["D"] = times["D"]["C"] = 1
    products = {name: batches(2, stage("U", 1)) for name in "ABCD"}
    assert bound(plant(products, changeovers=[{"time": times}])) == 8 + 1 + 9 + 1


@pytest.mark.parametrize(("cost", "profit"), [(3, 20 + 8 - 3), (30, 20)])
def test_a_second_product_has_to_pay_for_its_changeover(cost, profit):
    products = {"A": up_to(2, stage("U", 1), price=10), "B": up_to(2, stage("U", 1), price=4)}
    assert (
        bound(plant(products, objective="profit", horizon=9, changeovers=[{"cost": between_all("AB", cost)}])) == profit
    )


def test_a_forbidden_pair_leaves_the_longer_way():
    changeovers = [{"time": {"B": {"A": 4}}, "forbidden": [["A", "B"]]}]
    assert bound(plant({name: [stage("U", 1)] for name in "AB"}, changeovers=changeovers)) == 6


def test_changeovers_from_and_to_idle_overlap_the_head_and_the_tail():
    changeovers = [{"unit": "U2", "time": {"idle": {"A": 3}, "A": {"idle": 0.5}}}]
    line = batches(3, stage("U1", 1), stage("U2", 4), stage("U3", 1))
    assert bound(plant({"A": line}, changeovers=changeovers)) == 3 + 12 + 1


def test_a_plant_wide_changeover_takes_time_on_every_unit_and_is_paid_once():
    products = {name: batches(2, stage("U1", 1), stage("U2", 2)) for name in "AB"}
    changeovers = [{"scope": "plant", "time": between_all("AB", 3), "impact": between_all("AB", 7)}]
    assert bound(plant(products, changeovers=changeovers)) == 1 + 8 + 3
    assert bound(plant(products, changeovers=changeovers, objective="impact")) == 7


def test_only_a_product_that_is_made_shortens_the_head():
    products = {"A": up_to(9, stage("U1", 1), stage("U2", 1), price=3), "B": up_to(9, stage("U2", 3), price=0.1)}
    assert bound(plant(products, objective="profit", horizon=6)) == 5 * 3


def test_a_closed_unit_hands_on_one_batch_and_does_nothing_else():
    """Each batch takes 3 hours with its transfer. That of the second fits into the closure, and two more follow."""
    line = up_to(9, stage("U1", 2, transfer=1), stage("U2", 0))
    assert bound(plant({"A": line}, objective="profit", horizon=16, units={"U1": {"closed": [[5, 10]]}})) == 4


@pytest.mark.parametrize(("pausable", "count"), [(False, 3), (True, 5)])
def test_the_rest_of_a_shift_is_lost_unless_a_task_can_pause(pausable, count):
    units = {"U": {"closed": [[5, 8], [13, 16]]}}
    line = up_to(9, stage("U", 3, pausable=pausable))
    assert bound(plant({"A": line}, objective="profit", horizon=21, units=units)) == count


@pytest.mark.parametrize(("count", "makespan"), [(2, 4), (3, 9), (5, 16)])
def test_the_makespan_passes_the_closures_that_the_work_reaches(count, makespan):
    units = {"U": {"closed": [[4, 7], [11, 14]]}}
    assert bound(plant({"A": batches(count, stage("U", 2))}, units=units)) == makespan


def test_a_batch_must_clear_the_last_unit_before_that_closes_for_good():
    line = up_to(9, stage("U1", 2), stage("U2", 1))
    assert bound(plant({"A": line}, objective="profit", horizon=20, units={"U2": {"closed": [[7, 20]]}})) == 3


@pytest.mark.parametrize(("limit", "makespan"), [(100, 12), (120, 6)])
def test_tasks_that_cannot_share_a_resource_take_turns(limit, makespan):
    products = {name: batches(2, stage(f"U{name}", 3, uses={"steam": 60})) for name in "AB"}
    assert bound(plant(products, resources={"steam": limit})) == makespan


def test_changeovers_claim_their_crew():
    products = {name: [stage("U1" if name in "AB" else "U2", 1, uses={"crew": 1})] for name in "ABCD"}
    changeovers = [{"time": between_all("ABCD", 5), "uses": {"crew": 1}}]
    assert bound(plant(products, resources={"crew": 1}, changeovers=changeovers)) == 4 + 2 * 5


def test_a_deadline_sends_work_to_the_dearer_unit():
    line = {"price": 10, "stages": [{"unit": {"U1": {}, "U2": {"cost": 4}}, "time": 2}]}
    orders = [{"product": "A", "batches": 2, "deadline": 4}, {"product": "A", "deadline": 5}]
    assert bound(plant({"A": line}, objective="profit", horizon=50, orders=orders)) == 30 - 4


def test_work_that_is_released_late_ends_late():
    orders = [{"product": "A"}, *[{"product": "A", "release": 10}] * 3]
    assert bound(plant({"A": [stage("U", 2)]}, orders=orders)) == 16


def test_of_orders_that_are_due_together_the_last_is_late():
    orders = [{"product": "A", "due": 4}] * 3
    assert bound(plant({"A": [stage("U", 2)]}, orders=orders, objective="tardiness")) == 2


def test_without_storage_a_batch_waits_for_the_next_unit():
    """Each unit has 16 hours of work. C is slow on U1, but hides only one of the three long stays on U2."""
    products = {"A": batches(3, stage("U1", 1), stage("U2", 5)), "C": [stage("U1", 13), stage("U2", 1)]}
    assert bound(plant(products, storage="UIS")) == 17
    assert bound(plant(products, storage="NIS")) == 1 + 5 + 5 + 13 + 1


def test_a_closure_blocks_the_unit_before_it():
    """U1 finishes 5 batches by hour 20, one more for each place that can hold it, and 5 from hour 120."""
    keys = {"objective": "profit", "horizon": 141, "units": {"U2": {"closed": [[21, 120]]}}}
    line = {"A": up_to(99, stage("U1", 4), stage("U2", 1))}
    assert solved(plant(line, storage="NIS", **keys)).bound == pytest.approx(11)
    assert solved(plant(line, storage="NIS", tanks={"T": {}}, **keys)).bound == pytest.approx(12)
    assert bound(plant(line, storage="UIS", **keys)) == 35


def test_a_closure_starves_the_unit_after_it():
    """U2 works from 1 to 21, on the two batches that the units can hold, and from 120: at most 49 hours."""
    keys = {"objective": "profit", "horizon": 141, "units": {"U1": {"closed": [[21, 120]]}}}
    assert bound(plant({"A": up_to(99, stage("U1", 1), stage("U2", 4))}, storage="NIS", **keys)) == 12


def test_parallel_units_queue_for_the_unit_before_and_after():
    """Three reactors start at 1, 2 and 3, or finish 1, 2 and 3 before the end. That adds 6 to their 60 hours."""
    reaction = stage(["R1", "R2", "R3"], 10)
    assert bound(plant({"A": batches(6, stage("M", 1), reaction)})) == 66 / 3
    assert bound(plant({"A": batches(6, reaction, stage("F", 1))})) == 66 / 3


def test_replanning_changes_over_from_the_product_that_is_running():
    keys = {"changeovers": [{"time": {"A": {"B": 4}}}]}
    products = {"A": {"batches": {"max": 1}, "stages": [stage("U", 3)]}, "B": up_to(1, stage("U", 1))}
    old = ds.solve(plant(products, orders=[{"product": "A"}], **keys))
    rushed = plant(products, orders=[{"product": "A"}, {"product": "B"}], **keys)
    assert bound(rushed) == 4
    assert bound(rushed, kept=old, now=1) == 3 + 4 + 1


def check_bound(problem, objective, **keys):
    """A schedule with this objective exists, so the model has a solution that is at least as good."""
    score = objective if problem.maximizes else -objective
    is_ratio = problem.objective in ("profitability", "productivity", "relative-impact")
    if is_ratio and not objective:
        return
    for params in (None, SMALLEST):
        found = solved(problem, score if is_ratio else 0.0, params, **keys)
        assert found.bound >= (0.0 if is_ratio else score) - 1e-5 * max(1, abs(score))


@pytest.mark.parametrize("seed", quick_first(2 * len(FEATURES), range(6 * len(FEATURES))))
def test_the_bound_never_passes_the_enumerated_optimum(seed):
    problem = random_plant(seed)
    if best := optimum(problem):
        check_bound(problem, best.objective)


@pytest.mark.parametrize("seed", quick_first(len(FEATURES), range(6 * len(FEATURES))))
def test_the_bound_allows_an_optimal_schedule_to_go_on_from_any_time(seed):
    problem = random_plant(seed)
    best = optimum(problem)
    if best is None or not best.batches:
        return
    kept = ds.Result(status="optimal", objective=best.objective, batches=best.batches, problem=problem)
    end = max(task.leaves for batch in best.batches for task in batch.tasks)
    for now in range(1, math.ceil(end) + 1, 2):
        check_bound(problem, best.objective, kept=kept, now=now - 0.5)


def crowded_plant(seed):
    """Few units in one direction, which is where blocking, queues and closures decide."""
    draw = Random(seed)
    pools = draw.choice([[1, 1], [1, 1], [1, 1, 1], [2, 1], [1, 2], [1, 2, 1], [3, 1], [2, 3]])
    units = [[f"U{place}{number}" for number in range(size)] for place, size in enumerate(pools)]
    counts = draw.choice([(2, 1), (1, 1, 1)] if len(pools) > 2 or max(pools) > 2 else [(2, 2), (3, 1), (2, 1, 1)])

    def work(pool):
        extras = {key: draw.choice([1, 2]) for key in ("setup", "transfer", "load", "unload") if draw.random() < 0.15}
        return stage(pool, draw.choice([1, 1, 2, 3, 6]), pausable=draw.random() < 0.15, **extras)

    products = {name: batches(count, *map(work, units)) for name, count in zip("ABC", counts, strict=False)}
    keys = {"storage": draw.choice(["NIS", "NIS", "ZW", "UIS"]), "units": {}}
    if keys["storage"] == "NIS" and draw.random() < 0.25:
        keys["tanks"] = {"T": {}}
    if draw.random() < 0.5:
        since = draw.randint(2, 9)
        closed = [[since, since + draw.choice([1, 4, 30])]]
        keys["units"] = {unit: {"closed": closed} for pool in draw.sample(units, draw.randint(1, 2)) for unit in pool}
    if draw.random() < 0.4:
        keys["changeovers"] = [{"time": {a: {b: draw.choice([0, 1, 4]) for b in products} for a in products}}]
    return plant(products, **keys)


@pytest.mark.parametrize("seed", quick_first(3, range(140)))
def test_the_bound_never_passes_the_optimum_of_a_crowded_plant(seed):
    problem = crowded_plant(seed)
    check_bound(problem, optimum(problem).objective)


def late_orders_bound(problem, until):
    return LoadModel(Instance.of(problem)).late_orders().least_lateness(until, Run(Options(time_limit=600)))


def test_the_orders_that_must_be_late_bound_the_tardiness_of_parallel_units():
    """Forty orders of 1 h are due at 0 on two units. Two are complete at each hour, which gives 2 (1 + ... + 20)."""
    orders = [{"product": "A", "due": 0}] * 40
    problem = plant({"A": [stage(["U1", "U2"], 1)]}, objective="tardiness", orders=orders)
    assert 0.9 * 420 < late_orders_bound(problem, 20) <= 420


@pytest.mark.filterwarnings("ignore::dynsched.InputWarning")
@pytest.mark.parametrize("first", quick_first(1, range(0, 1500, 300)))
def test_the_late_orders_never_exceed_the_enumerated_tardiness(first):
    seeds = [seed for seed in range(first, first + 300) if Draw(seed).objective == "tardiness"]
    shares = []
    for problem in (make(seed) for seed in seeds for make in (random_plant, plant_with_further_rules)):
        if (best := optimum(problem)) is not None and best.objective > 0:
            shares.append(late_orders_bound(problem, 30) / best.objective)
    assert max(shares) <= 1 + 1e-6
    assert sum(shares) > 0.2 * len(shares)
