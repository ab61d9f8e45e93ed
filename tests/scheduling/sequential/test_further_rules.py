"""min_wait, same_unit_as, clean, and an order's after, amount and late_cost. Each optimum is worked out by hand."""

import math

import pytest
from marks import quick_first

import dynsched as ds
from scheduling.sequential.handmade import batch, plant, result, stage, task
from scheduling.sequential.random_plants import plant_with_further_rules
from scheduling.sequential.test_replanning import METHODS, check_kept

CURING = {"A": {"batches": 3, "stages": [stage("oven", 1, min_wait=5), stage("packer", 1)]}}
RETURNING = {"A": [stage({"R1": 1, "R2": 3}), stage("filter", 1), stage({"R1": 4, "R2": 1}, same_unit_as=1)]}
TEN = {"A": {"batches": 10, "stages": [stage("R1", 1)]}}
CLEANED = {"R1": {"clean": {"every": 4, "time": 2, "cost": 3}}}
TWO = {"A": [stage("R1", 3)], "B": [stage("R2", 2)]}
IN_TURN = [{"product": "B", "name": "second", "after": "first"}, {"product": "A", "name": "first"}]
SOLD = {"A": {"amount": 40, "price": 1, "stages": [stage("R1", 2)]}, "B": [stage("R1", 1)]}
LATE = [{"product": "A", "amount": 100, "due": 4, "late_cost": 5}, {"product": "B", "due": 0, "late_cost": 0.5}]
STAYING = {"A": {"batches": 4, "stages": [stage("R1", 1), stage("R1", 1)]}}

CASES = {
    "min_wait": (plant(CURING), 3 + 5 + 1),
    "min_wait in the unit": (plant(CURING, storage="NIS"), 3 * 6 + 1),
    "min_wait in a tank": (plant(CURING, storage="NIS", tanks={"T": {}}), 13),
    "same_unit_as": (plant(RETURNING), 3 + 1 + 1),
    "clean": (plant(TEN, units=CLEANED), 10 + 2 * 2),
    "clean at a cost": (plant(TEN, units=CLEANED, objective="profit", horizon=30), -2 * 3),
    "clean and change over": (plant(TEN, units=CLEANED, changeovers=[{"time": {"A": {"A": 0.5}}}]), 14 + 9 * 0.5),
    "clean while open": (plant(TEN, units={"R1": CLEANED["R1"] | {"closed": [[4, 7]]}}), 17),
    "a batch that stays counts once": (plant(STAYING, units=CLEANED, storage="ZW"), 8),
    "after": (plant(TWO, orders=IN_TURN), 3 + 2),
    "amount": (plant(SOLD, orders=[{"product": "A", "amount": 100}]), 3 * 2),
    "an amount of whole batches": (plant(SOLD, orders=[{"product": "A", "amount": 80}]), 2 * 2),
    "late_cost": (plant(SOLD, orders=LATE, objective="profit"), 120 - 5 * (6 - 4) - 0.5 * 7),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", CASES)
def test_the_optimum(name, method):
    problem, best = CASES[name]
    found = ds.solve(problem, method=method, threads=1)
    assert (found.status, found.objective) == ("optimal", pytest.approx(best))
    assert ds.verify(found).violations == []


def cleanings(found):
    return sorted(
        (t.periodic_cleaning.start, t.periodic_cleaning.end)
        for b in found.batches
        for t in b.tasks
        if t.periodic_cleaning
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_unit_with_time_to_spare_is_cleaned_no_more_than_it_needs(method):
    line = {"A": {"batches": 5, "stages": [stage("slow", 5), stage("R1", 1)]}}
    assert len(cleanings(ds.solve(plant(line, units=CLEANED), method=method, threads=1))) == 1


# A batch of T hours yields 10 (1 - exp(-T)) at best.
SATURATING = {
    "duration": {"min": 0.2, "max": 4},
    "states": {"x": {"initial": 0, "rate": "u * (10 - x)"}},
    "controls": {"u": {"min": 0, "max": 1}},
    "amount": "x",
}
REACTION = stage("R1", process="p", setup=1)


def hours_for(amount, batches):
    return batches * (1 - math.log(1 - amount / batches / 10))


def dynamic(products, **keys):
    return plant(products, processes={"p": SATURATING}, **keys)


FOR_18 = [{"product": "A", "amount": 18, "name": "first"}]
FOR_9 = {"product": "A", "amount": 9}
WITH_PROCESSES = {
    "amount": (dynamic({"A": [REACTION]}, orders=FOR_18), hours_for(18, 3)),
    "amount within a horizon": (dynamic({"A": [REACTION]}, orders=FOR_18, horizon=9), hours_for(18, 3)),
    "amount in few batches": (
        dynamic({"A": {"stages": [REACTION], "batches": {"max": 2}}}, orders=FOR_18),
        hours_for(18, 2),
    ),
    # Together they would take three batches of 6. Each alone takes two, but only three may be made.
    "two amounts": (
        dynamic({"A": {"stages": [REACTION], "batches": {"max": 3}}}, orders=[FOR_9, FOR_9]),
        hours_for(9, 1) + hours_for(9, 2),
    ),
    "clean": (
        dynamic({"A": [REACTION]}, orders=FOR_18, units={"R1": {"clean": {"every": 2, "time": 2}}}),
        hours_for(18, 2),
    ),
    "after and min_wait": (
        dynamic({"A": [REACTION | {"min_wait": 3}, stage("F", 0.5)], "B": TWO["B"]}, orders=[*FOR_18, IN_TURN[0]]),
        hours_for(18, 3) + 3.5 + 2,
    ),
    "same_unit_as": (
        dynamic(
            {"A": [stage({"R1": {}, "R2": {"setup": 2}}, process="p"), stage({"R1": 5, "R2": 1}, same_unit_as=1)]},
            orders=[{"product": "A", "amount": 5}],
        ),
        2 + math.log(2) + 1,
    ),
    # The batch runs until a further hour yields no more than it costs.
    "late_cost": (
        dynamic(
            {"A": {"price": 1, "stages": [REACTION]}},
            orders=[{"product": "A", "due": 2, "late_cost": 1}],
            objective="profit",
        ),
        9 - (1 + math.log(10) - 2),
    ),
}


@pytest.mark.parametrize("name", quick_first(2, WITH_PROCESSES))
def test_the_optimum_with_a_process(name):
    problem, best = WITH_PROCESSES[name]
    found = ds.solve(problem, threads=1)
    assert found.objective == pytest.approx(best, rel=2e-3)
    assert (found.bound - best) * (1 if problem.maximizes else -1) >= -2e-4 * best
    assert ds.verify(found).violations == []


@pytest.mark.slow
@pytest.mark.parametrize("method", ["direct", "piecewise"])
@pytest.mark.parametrize("name", ["two amounts", "clean", "after and min_wait", "late_cost"])
def test_the_other_methods_keep_the_rules_with_a_process(name, method):
    problem, best = WITH_PROCESSES[name]
    found = ds.solve(problem, method=method, threads=1)
    assert ds.verify(found).violations == []
    assert (found.objective - best) * (-1 if problem.maximizes else 1) >= -2e-4 * best
    assert found.objective == pytest.approx(best, rel=0.03)


def test_a_bound_says_that_the_number_of_batches_was_estimated():
    assert "four times the batches" in ds.solve(WITH_PROCESSES["amount"][0], threads=1).bound_note


def test_an_order_that_could_fill_the_horizon_gets_a_warning():
    with pytest.warns(ds.InputWarning, match="far more than their amounts"):
        dynamic({"A": {"price": 1, "stages": [REACTION]}}, orders=FOR_18, objective="profit", horizon=20)


def hourly(count, **cleaned_at):
    """Batches of 1 h on R1, with a gap of 2 h before the fifth."""
    starts = [n + 2 * (n >= 4) for n in range(count)]
    return [
        batch(f"A-{n + 1}", task("R1", at, at + 1, **(cleaned_at if n == 4 else {}))) for n, at in enumerate(starts)
    ]


FIVE = {"A": TEN["A"] | {"batches": 5}}
BROKEN = [
    (plant({"A": CURING["A"]["stages"]}), [batch("A-1", task("oven", 0, 1), task("packer", 5, 6))], "min_wait is 5"),
    (
        plant(RETURNING),
        [batch("A-1", task("R1", 0, 1), task("filter", 1, 2), task("R2", 2, 3))],
        "the same unit as stage 1",
    ),
    (plant(FIVE, units=CLEANED), hourly(5), "clean.every is 4"),
    (plant(FIVE, units=CLEANED), hourly(5, periodic_cleaning={"start": 4, "end": 5}), "it takes 2"),
    (plant(FIVE, units=CLEANED), hourly(5, periodic_cleaning={"start": 3, "end": 5}), "not free until 4"),
    (plant(FIVE, units=CLEANED), hourly(5, periodic_cleaning={"start": 5, "end": 7}), "takes the unit at 6"),
    (plant(FIVE), hourly(5, periodic_cleaning={"start": 4, "end": 6}), "has no key clean"),
    (
        plant(FIVE, units={"R1": CLEANED["R1"] | {"closed": [[4, 5]]}}),
        hourly(5, periodic_cleaning={"start": 4, "end": 6}),
        "is closed",
    ),
    (
        plant(TWO, orders=IN_TURN),
        [batch("A-1", task("R1", 0, 3), order=1), batch("B-1", task("R2", 2, 4), order=0)],
        "comes after order first",
    ),
    (
        plant({"A": SOLD["A"] | {"batches": 2}}, orders=[{"product": "A", "amount": 50}]),
        [batch("A-1", task("R1", 0, 2), order=0, amount=40), batch("A-2", task("R1", 2, 4), amount=40)],
        "which asks for 50",
    ),
]


@pytest.mark.parametrize(("problem", "batches", "words"), BROKEN, ids=[words for *_, words in BROKEN])
def test_the_verifier_finds_a_broken_rule(problem, batches, words):
    makespan = max(each.leaves for one in batches for each in one.tasks)
    [violation] = ds.verify(result(problem, batches, makespan)).violations
    assert words in violation


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (plant(CURING, horizon=6), "A waits at least 5 h after stage 1"),
        (plant(RETURNING, horizon=4), "stage 3 of A uses the unit of stage 1"),
        (plant(TEN, units=CLEANED, horizon=13), "R1 is cleaned for 2 h after 4 batches"),
        (plant(TWO, orders=IN_TURN, horizon=4), "order second (B) comes after first"),
        (plant(SOLD, orders=[{"product": "A", "amount": 100, "deadline": 5}]), "an amount of 100 in 3 batches"),
    ],
)
def test_an_explanation_names_the_rule(problem, words):
    found = ds.solve(problem, threads=1)
    assert found.status == "infeasible"
    assert words in found.explanation


@pytest.mark.parametrize(
    ("products", "keys", "words"),
    [
        (CURING, {"storage": "ZW"}, r"stages\[1\].min_wait: storage is ZW"),
        ({"A": [stage("R1", 1, min_wait=2)]}, {}, "no stage follows"),
        ({"A": [stage("R1", 1, min_wait=2, max_wait=1), stage("R2", 1)]}, {}, "more than max_wait"),
        ({"A": [stage("R1", 1, min_wait=2, link="parallel"), stage("R2", 1)]}, {}, "a parallel link"),
        ({"A": [stage("R1", 1), stage("R1", 1, same_unit_as=2)]}, {}, "no earlier one"),
        ({"A": [stage("R1", 1), stage("R2", 1, same_unit_as=1)]}, {}, "a unit in common"),
        (TWO, {"orders": IN_TURN[:1]}, r'orders\[1\].after: no order is named "first"'),
        (TWO, {"orders": [IN_TURN[0], IN_TURN[1] | {"after": "second"}]}, "so none can start"),
        (TWO, {"orders": [{"product": "A", "batches": 1, "amount": 2}]}, "both say how much"),
        ({"A": SOLD["A"] | {"amount": 0}}, {"orders": [FOR_9]}, "yields nothing"),
    ],
)
def test_rules_that_cannot_hold_are_refused(products, keys, words):
    with pytest.raises(ds.InputError, match=words):
        plant(products, **keys)


def test_another_kind_of_plant_refuses_periodic_cleaning():
    network = ds.example("kondili")
    with pytest.raises(ds.InputError, match="only a sequential plant"):
        network.replace(units={network.unit_names()[0]: CLEANED["R1"]})


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("now", [2.5, 4, 5, 6, 8.5])
def test_a_replan_counts_the_batches_since_the_last_cleaning(now, method):
    eight = plant({"A": TEN["A"] | {"batches": 8}}, units=CLEANED)
    old = ds.solve(eight, threads=1)
    new = ds.solve(plant({"A": TEN["A"] | {"batches": 9}}, units=CLEANED), method=method, keep=old, from_time=now)
    check_kept(old, new, now)
    assert new.objective == 9 + 2 * 2
    assert now <= 4 or cleanings(new)[0] == (4, 6)


@pytest.mark.parametrize("method", METHODS)
def test_a_finished_cleaning_outlasts_a_breakdown(method):
    eight = {"A": TEN["A"] | {"batches": 8}}
    old = ds.solve(plant(eight, units=CLEANED), threads=1)
    broken = plant(eight, units={"R1": CLEANED["R1"] | {"closed": [[6, 9]]}})
    new = ds.solve(broken, method=method, keep=old, from_time=6)
    assert (new.objective, cleanings(new)) == (9 + 4, [(4, 6)])


def test_no_batch_is_made_that_nothing_asks_for():
    line = {"A": {"batches": {"max": 9}, "stages": [stage("R1", 1)]}}
    found = ds.solve(plant(line, objective="tardiness", orders=[{"product": "A", "batches": 2, "due": 1}]))
    assert (found.objective, len(found.batches)) == (1, 2)


@pytest.mark.parametrize(
    ("products", "keys", "words"),
    [
        (TWO, {"orders": [{"product": "A", "late_cost": 1}]}, "never late"),
        (SOLD, {"orders": LATE, "objective": "tardiness"}, "only the profit counts this"),
        (TWO, {"orders": [FOR_9]}, "a batch yields 1"),
        (TEN, {"units": {"R1": {"clean": {"every": 2}}}}, "takes no time"),
    ],
)
def test_a_rule_that_is_likely_to_be_a_slip_gets_a_warning(products, keys, words):
    with pytest.warns(ds.InputWarning, match=words):
        plant(products, **keys)


@pytest.mark.filterwarnings("ignore::dynsched.InputWarning")
@pytest.mark.parametrize("seed", quick_first(12, range(90)))
def test_replanning_an_optimum_from_its_middle_changes_nothing(seed):
    problem = plant_with_further_rules(seed)
    old = ds.solve(problem, threads=1)
    if old.batches:
        now = 0.45 * max(each.leaves for one in old.batches for each in one.tasks)
        new = ds.solve(problem, keep=old, from_time=now, threads=1)
        check_kept(old, new, now)
        assert new.objective == pytest.approx(old.objective, abs=1e-5)
    else:
        assert old.status in ("optimal", "infeasible")


@pytest.mark.slow
def test_a_replan_counts_what_the_begun_batches_yield_for_their_order():
    problem, _ = WITH_PROCESSES["amount"]
    old = ds.solve(problem, threads=1)
    more = problem.replace(orders=[FOR_18[0] | {"amount": 24}])
    new = ds.solve(more, keep=old, from_time=1.5, threads=1)
    check_kept(old, new, 1.5)
    assert new.objective == pytest.approx(hours_for(24, 4), rel=3e-3)  # the first batch yields 6 in both
