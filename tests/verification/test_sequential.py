"""Hand-made schedules: each is accepted as it stands, and rejected for the one rule that is then broken."""

import pytest
from scheduling.sequential.handmade import FILLING, batch, cleaning, filling, plant, result, stage, tank, task

from dynsched.examples import example
from dynsched.problems.control import ControlProblem
from dynsched.result import Result, verify
from dynsched.verification import recipes
from dynsched.verification.sequential import ScheduleChecker


def accepted(problem, *batches):
    verdict = ScheduleChecker(problem).check(batches)
    assert verdict.verification.violations == []
    assert verdict.verification.ok
    return verdict


def rejected(problem, *batches):
    """The only violation."""
    verification = ScheduleChecker(problem).check(batches).verification
    assert not verification.ok
    assert len(verification.violations) == 1, verification.violations
    return verification.violations[0]


def line(first=None, second=None, **keys):
    return plant({"A": [stage("U1", 2, **first or {}), stage("U2", 3, **second or {})]}, **keys)


def pair(**keys):
    return plant({"A": [stage("U1", 2)], "B": [stage("U1", 1)]}, **keys)


DIRECT = batch("A1", task("U1", 0, 2), task("U2", 2, 5))
STORED = batch("A1", task("U1", 0, 2), task("U2", 3, 6))
WAITING = batch("A1", task("U1", 0, 2, 3), task("U2", 3, 6))
LINGERING = batch("A1", task("U1", 0, 2), task("U2", 2, 5, 6))
TANKED = batch("A1", task("U1", 0, 2, tank=tank(2, 3)), task("U2", 3, 6))
A_FIRST = batch("A1", task("U1", 0, 2))


@pytest.mark.parametrize(
    ("problem", "schedule", "message"),
    [
        (line(storage="NIS"), STORED, "storage is NIS and the batch departs from U1 at 2"),
        (line(storage="ZW"), STORED, "storage is ZW and the batch departs from U1 at 2"),
        (line(storage="ZW"), WAITING, "A1 (stage 1 on U1) waits for 1 in its unit, but storage is ZW"),
        (line(storage="ZW"), LINGERING, "A1 (stage 2 on U2) waits for 1 in its unit"),
        (line({"storage": "NIS"}), STORED, "storage is NIS"),
        (line({"max_wait": 0.5}), STORED, "waits for 1 after its end, but max_wait is 0.5"),
        (line({"max_wait": 0.5}), WAITING, "max_wait is 0.5"),
        (line(second={"max_wait": 0.5}), LINGERING, "max_wait is 0.5"),
        (line({"setup": 0.5}), DIRECT, "takes the unit at -0.5, but it is not ready until 0"),
        (line(units={"U2": {"ready": 2.5}}), DIRECT, "takes the unit at 2, but it is not ready until 2.5"),
        (line(units={"U2": {"closed": [[4, 9]]}}), DIRECT, "works from 2 to 5, but U2 is closed from 4 to 9"),
        (line(second={"setup": 1}, units={"U2": {"closed": [[0, 1.5]]}}), DIRECT, "works from 1 to 5"),
        (line(second={"unload": 1}), DIRECT, "leaves at 5, but cannot be out of the unit before 6"),
        (line(second={"load": 1}), DIRECT, "enters at 1, but the batch has not left U1 until 2"),
        (line({"link": "parallel"}), DIRECT, "the parallel link from U1 asks for 0"),
        (line({"link": "semicontinuous"}), DIRECT, "the semicontinuous link from U1 asks for 0"),
        (line(horizon=4.99999), DIRECT, "busy until 5, but the horizon is 4.99999"),
        (line(storage="NIS", tanks={"T1": {"fed_by": ["U2"]}}), TANKED, "goes into T1, which U1 does not feed"),
        (line(storage="NIS", tanks={"T2": {}}), TANKED, '"T1", which is no tank'),
        (line(tanks={"T1": {}}), TANKED, "only between consecutive stages under NIS"),
        (line({"uses": {"crew": 2}}, resources={"crew": {"limit": [[0, 1], [9, 2]]}}), DIRECT, "crew: 2 claimed at 0"),
    ],
)
def test_a_stricter_plant_rejects_a_batch(problem, schedule, message):
    accepted(line(storage="NIS", tanks={"T1": {}}) if schedule is TANKED else line(), schedule)
    assert message in rejected(problem, schedule)


@pytest.mark.parametrize(
    ("schedule", "message"),
    [
        (batch("A1", task("U1", 0.5, 2), task("U2", 2, 5)), "is processed for 1.5, but needs at least 2"),
        (batch("A1", task("U1", 0, 2), task("U2", 2, 5.5)), "is processed for 3.5, but may take at most 3"),
        (batch("A1", task("U1", 0, 2), task("U2", 1, 4)), "enters at 1, but the batch has not left U1 until 2"),
        (batch("A1", task("U1", 0, 2), task("U2", 2, 5, 4)), "leaves at 4, but cannot be out of the unit before 5"),
        (batch("A1", task("U1", -1, 1), task("U2", 2, 5)), "takes the unit at -1"),
        (batch("A1", task("U1", 0, 2)), "A1 has 1 tasks, but A has 2 stages"),
        (batch("A1"), "A1 has 0 tasks"),
        (batch("A1", task("U1", 0, 2), task("U9", 2, 5)), "runs stage 2 on U9, but that stage needs U2"),
        (batch("A1", task("U1", 0, 2), task("U2", 2, 6, pauses=[(3, 4)])), "lists pauses from 3 to 4"),
        (batch("A1", task("U1", 0, 2, recipe=filling(1, 1)), task("U2", 2, 5)), "its stage has no process"),
        (DIRECT.replace(order=3), "order = 3, but there are 0 orders"),
    ],
)
def test_a_broken_batch_is_rejected(schedule, message):
    assert message in rejected(line(), schedule)


def test_an_unknown_product_leaves_the_objective_unknown():
    assert '"Z", which is no product' in rejected(line(), DIRECT, batch("Z1", task("U1", 5, 7)))
    assert ScheduleChecker(line()).check([DIRECT, batch("Z1")]).objective is None


def test_the_objective_is_given_despite_violations():
    assert ScheduleChecker(line(horizon=1)).check([DIRECT]).objective == 5


def test_times_have_a_tolerance_of_a_millionth():
    accepted(pair(), A_FIRST, batch("B1", task("U1", 2 - 5e-7, 3)))
    assert "U1 holds two batches" in rejected(pair(), A_FIRST, batch("B1", task("U1", 2 - 3e-6, 3 - 3e-6)))


def test_a_waiting_batch_blocks_its_unit():
    message = rejected(pair(), batch("A1", task("U1", 0, 2, 3)), batch("B1", task("U1", 2, 3)))
    assert message == "U1 holds two batches at once: A1 from 0 to 3 and B1 from 2 to 3."


def test_a_task_of_no_length_fits_at_either_end_of_another_but_not_inside():
    problem = plant({"A": [stage("U1", 2)], "B": [stage("U1", 0)]})
    for time in (0, 3e-7, 2 - 3e-7, 2):
        accepted(problem, A_FIRST, batch("B1", task("U1", time, time)))
    assert "holds two batches" in rejected(problem, A_FIRST, batch("B1", task("U1", 1, 1)))


def test_a_transfer_takes_both_units_and_is_paid_again_from_storage():
    problem = line({"transfer": 1})
    assert accepted(problem, batch("A1", task("U1", 0, 2, 3), task("U2", 3, 6))).objective == 6
    accepted(problem, batch("A1", task("U1", 0, 2, 3), task("U2", 4, 7)))
    assert "has not left U1 until 3" in rejected(problem, batch("A1", task("U1", 0, 2, 3), task("U2", 3.5, 6.5)))


def test_a_flow_through_stage_does_not_wait():
    problem = line({"link": "semicontinuous", "load": 1})
    accepted(problem, batch("A1", task("U1", 1, 3), task("U2", 1, 4)))
    assert "link does not wait" in rejected(problem, batch("A1", task("U1", 1, 3, 4), task("U2", 1, 4)))


def test_a_tank_holds_one_batch_for_as_long_as_it_is_needed():
    problem = plant({n: [stage("U1", 1), stage("U2", 1)] for n in "AB"}, storage="NIS", tanks={"T1": {}})
    first = batch("A1", task("U1", 0, 1, tank=tank(1, 3)), task("U2", 3, 4))
    accepted(problem, first, batch("B1", task("U1", 2, 3, tank=tank(3, 4)), task("U2", 4, 5)))
    second = batch("B1", task("U1", 1, 2, tank=tank(2, 4)), task("U2", 4, 5))
    assert "T1 holds two batches at once" in rejected(problem, first, second)
    second = batch("B1", task("U1", 2, 3, tank=tank(3, 3.5)), task("U2", 4, 5))
    assert "lists T1 from 3 to 3.5, but needs it from 3 to 4" in rejected(problem, first, second)


def test_a_closed_unit_may_hold_a_finished_batch_and_hand_it_on():
    assert accepted(line(units={"U1": {"closed": [[2, 9]]}}, storage="NIS"), WAITING).objective == 6


def test_pausable_work_stops_for_the_whole_closed_period():
    problem = plant({"A": [stage("U1", 6, pausable=True)]}, units={"U1": {"closed": [[4, 5]]}})
    accepted(problem, batch("A1", task("U1", 0, 7, pauses=[(4, 5)])))
    assert "lists pauses at no time, but pauses from 4 to 5" in rejected(problem, batch("A1", task("U1", 0, 6)))
    assert "lists pauses from 4 to 4.5" in rejected(problem, batch("A1", task("U1", 0, 6.5, pauses=[(4, 4.5)])))
    assert "U1 is closed" in rejected(problem, batch("A1", task("U1", 4.5, 10.5)))


def ring(size, **keys):
    """Batches that all move one unit on at hour 1."""
    routes = {name: (f"U{n}", f"U{(n + 1) % size}") for n, name in enumerate("ABCD"[:size])}
    problem = plant({name: [stage(a, 1), stage(b, 1)] for name, (a, b) in routes.items()}, **{"storage": "NIS", **keys})
    return problem, [batch(f"{name}1", task(a, 0, 1), task(b, 1, 2)) for name, (a, b) in routes.items()]


def through_tank(each):
    return each.replace(tasks=[each.tasks[0].replace(tank=tank(1, 1)), each.tasks[1]])


@pytest.mark.parametrize("size", [2, 3, 4])
@pytest.mark.parametrize("storage", ["NIS", "ZW"])
def test_a_ring_of_units_cannot_exchange_batches(size, storage):
    problem, batches = ring(size, storage=storage)
    message = rejected(problem, *batches)
    assert message.startswith("Cross transfer at 1")
    assert all(each.id in message for each in batches)
    accepted(problem.replace(cross_transfer=True), *batches)
    accepted(problem.replace(storage="UIS"), *batches)


def test_an_empty_tank_breaks_a_ring_unless_two_of_its_batches_need_it():
    problem, (a, b, c) = ring(3, tanks={"T1": {}})
    accepted(problem, a, through_tank(b), c)
    problem, (a, b) = ring(2, tanks={"T1": {}})
    assert "Cross transfer" in rejected(problem, through_tank(a), through_tank(b))


def test_passes_through_a_tank_at_one_instant_may_come_in_any_order():
    problem = plant(
        {"A": [stage("U1", 1), stage("U2", 1)], "B": [stage("U2", 1), stage("U3", 1)]}, storage="NIS", tanks={"T1": {}}
    )
    a, b = batch("A1", task("U1", 0, 1), task("U2", 1, 2)), batch("B1", task("U2", 0, 1), task("U3", 1, 2))
    accepted(problem, through_tank(a), through_tank(b))
    accepted(problem, through_tank(b), through_tank(a))


def test_a_full_tank_can_be_part_of_a_ring():
    problem = plant(
        {"A": [stage("U1", 1), stage("U2", 1)], "B": [stage("U2", 2), stage("U1", 1)]}, storage="NIS", tanks={"T1": {}}
    )
    a = batch("A1", task("U1", 0, 1, tank=tank(1, 2)), task("U2", 2, 3))
    accepted(problem, a, batch("B1", task("U2", 0, 2), task("U1", 2, 3)))
    message = rejected(problem, a, batch("B1", task("U2", 0, 2, tank=tank(2, 3)), task("U1", 3, 4)))
    assert "A1 from T1 to U2, B1 from U2 to T1" in message


def test_a_task_of_no_length_does_not_hide_a_ring():
    problem = plant(
        {"A": [stage("U1", 1), stage("U2", 0), stage("U3", 1)], "B": [stage("U2", 1), stage("U1", 1)]}, storage="NIS"
    )
    a = batch("A1", task("U1", 0, 1), task("U2", 1, 1), task("U3", 1, 2))
    assert "Cross transfer at 1" in rejected(problem, a, batch("B1", task("U2", 0, 1), task("U1", 1, 2)))


def test_a_batch_may_stay_in_its_unit():
    problem = plant({"A": [stage("U1", 1), stage("U1", 1)]}, storage="ZW")
    assert accepted(problem, batch("A1", task("U1", 0, 1), task("U1", 1, 2))).objective == 2


ONE_WAY = [{"time": {"A": {"B": 1}}, "cost": {"A": {"B": 5}}}]
TWO_WAYS = [{"method": "steam", **ONE_WAY[0]}, {"method": "water", "time": {"A": {"B": 2}}, "impact": {"A": {"B": 3}}}]


@pytest.mark.parametrize(
    ("keys", "start", "record", "message"),
    [
        (
            {"changeovers": ONE_WAY},
            2.5,
            None,
            "from A to B on U1 before B1 runs from 2 to 3, but B1 takes the unit at 2.5",
        ),
        ({"changeovers": ONE_WAY}, 4, cleaning(2, 2.5), "but it takes 1"),
        ({"changeovers": ONE_WAY}, 4, cleaning(1.5, 2.5), "but U1 is not free until 2"),
        ({"changeovers": ONE_WAY, "units": {"U1": {"closed": [[2, 3]]}}}, 4, None, "but U1 is closed from 2 to 3"),
        ({"changeovers": TWO_WAYS}, 4, None, "names no method, but the method for this pair is steam or water"),
        ({"changeovers": TWO_WAYS}, 4, cleaning(2, 3, "acid"), 'has method "acid"'),
        ({"changeovers": TWO_WAYS}, 4, cleaning(2, 3, "water"), "but it takes 2"),
        ({"changeovers": [{"forbidden": [["A", "B"]]}]}, 40, None, "from A to B on U1 before B1 is forbidden"),
        ({"changeovers": [{"time": {"idle": {"A": 1}}}]}, 4, None, "from idle to A on U1 before A1 runs from 0 to 1"),
        ({"changeovers": [{"time": {"B": {"idle": 1}}}], "horizon": 5}, 4, None, "busy until 6"),
        ({}, 4, cleaning(2, 3), "but it takes 0"),
    ],
)
def test_a_wrong_changeover_is_rejected(keys, start, record, message):
    assert message in rejected(pair(**keys), A_FIRST, batch("B1", task("U1", start, start + 1, changeover=record)))


def test_the_method_decides_cost_and_impact():
    for record, figures in ((cleaning(2.5, 3.5, "steam"), (5, 0)), (cleaning(2, 4, "water"), (0, 3))):
        totals = accepted(pair(changeovers=TWO_WAYS), A_FIRST, batch("B1", task("U1", 4, 5, changeover=record))).totals
        assert (totals.costs, totals.impact) == figures


def test_only_the_last_task_has_a_final_changeover():
    first = batch("A1", task("U1", 0, 2, final_changeover=cleaning(2, 2)))
    assert "has a final changeover, but B1 follows it" in rejected(pair(), first, batch("B1", task("U1", 2, 3)))


def two_units(changeovers, **keys):
    return plant({name: [stage("U1", 1), stage("U2", 1)] for name in "AB"}, changeovers=changeovers, **keys)


def test_a_changeover_of_the_plant_is_paid_once_and_has_one_method_and_one_order():
    a = batch("A1", task("U1", 0, 1), task("U2", 1, 2))

    def b(second):
        return batch("B1", task("U1", 3, 4, changeover=cleaning(1, 2, "steam")), task("U2", 4, 5, changeover=second))

    problem = two_units([{**way, "scope": "plant"} for way in TWO_WAYS])
    assert accepted(problem, a, b(cleaning(2, 3, "steam"))).totals.costs == 5
    assert accepted(two_units(TWO_WAYS), a, b(cleaning(2, 3, "steam"))).totals.costs == 10
    assert "The whole plant uses one method" in rejected(problem, a, b(cleaning(2, 4, "water")))
    overtaken = batch("B1", task("U1", 0, 1), task("U2", 3, 4)), batch("A1", task("U1", 1, 2), task("U2", 2, 3))
    assert "A1 overtakes B1 on U2" in rejected(problem.replace(changeovers=[{"scope": "plant"}]), *overtaken)


def test_cleanings_share_a_crew():
    problem = two_units([{**ONE_WAY[0], "uses": {"crew": 1}}], resources={"crew": 1})
    a = batch("A1", task("U1", 0, 1), task("U2", 1, 2))
    accepted(problem, a, batch("B1", task("U1", 3, 4, changeover=cleaning(1, 2)), task("U2", 4, 5)))
    message = rejected(problem, a, batch("B1", task("U1", 3, 4, changeover=cleaning(1.5, 2.5)), task("U2", 4, 5)))
    assert message.startswith("crew: 2 claimed at 2 by the changeover from A to B on U1")


def test_orders_counts_and_demand():
    def making(**keys):
        return plant({"A": {"stages": [stage("U1", 2)], "batches": {"max": 2}, **keys.pop("product", {})}}, **keys)

    ordered, second = A_FIRST.replace(order=0), batch("A2", task("U1", 2, 4))
    accepted(making(orders=[{"product": "A", "deadline": 2}]), ordered, second)
    assert "order 1 (A) is released at 1" in rejected(making(orders=[{"product": "A", "release": 1}]), ordered)
    assert "the deadline of order 1 (A) is 1" in rejected(making(orders=[{"product": "A", "deadline": 1}]), ordered)
    assert "0 batches fill order 1 (A)" in rejected(making(orders=[{"product": "A"}]), A_FIRST)
    assert "needs at least 2" in rejected(making(product={"batches": 2}), A_FIRST)
    assert "may have at most 1" in rejected(making(product={"batches": 1}), A_FIRST, second)
    assert '2 batches have the id "A1"' in rejected(making(), A_FIRST, second.replace(id="A1"))
    soft = {"demand": {"min": 2, "penalty": 7}}
    assert "1 of A is made, but the demand is 2" in rejected(making(product=soft), A_FIRST)
    assert accepted(making(product=soft, objective="profit"), A_FIRST).objective == -7
    wrong = batch("B1", task("U1", 2, 3), order=0)
    problem = plant(
        {name: {"stages": [stage("U1", {"max": 2})], "batches": 1} for name in "AB"}, orders=[{"product": "A"}]
    )
    assert "B1 is of B, but fills order 1 (A)" in rejected(problem, A_FIRST, wrong)


@pytest.mark.parametrize(
    ("objective", "value"),
    # Sales 10 * 5 of the 6 made; costs 2 * 1 + 2 * 0.5 + 6 + 3 + 4; impact 2 * 2 + 2 * 1 + 3.
    [
        ("profit", 34),
        ("makespan", 8),
        ("tardiness", 2 * 1),
        ("earliness", 3 * 4),
        ("impact", 9),
        ("profitability", 34 / 8),
        ("productivity", 6 / 8),
        ("relative-impact", 9 / 6),
    ],
)
def test_every_objective(objective, value):
    stages = [stage("U1", curve=[[1, 8], [3, 4], [5, 2]], cost=0.5, impact=1)]
    problem = plant(
        {"A": {"stages": stages, "price": 10, "amount": 3, "cost": 1, "impact": 2, "demand": {"max": 5}}},
        objective=objective,
        orders=[{"product": "A", "due": 1, "weight": 2}, {"product": "A", "due": 10, "weight": 3}],
        changeovers=[{"time": {"A": {"idle": 2}}, "cost": {"A": {"idle": 4}}, "impact": {"A": {"A": 3}}}],
    )
    verdict = accepted(problem, A_FIRST.replace(order=0), batch("A2", task("U1", 2, 6), order=1))
    assert verdict.objective == pytest.approx(value)


@pytest.mark.parametrize("objective", ["profit", "makespan", "profitability", "productivity", "relative-impact"])
def test_an_empty_schedule_is_worth_nothing(objective):
    assert (
        accepted(plant({"A": {"stages": [stage("U1", 1)], "batches": {"max": 1}}}, objective=objective)).objective == 0
    )


def test_the_fibre_line_has_its_published_makespan():
    """The sequence 1A1C1B1 without waiting: each batch starts as early as every unit allows."""
    fibre = example("fibre").replace(objective="makespan")
    free, batches, before = {}, [], "idle"
    for name in "ACB":
        time = fibre.changeover_table().cleanings("R1", before, name)[0].time
        enters, times = 0.0, []
        for (step,) in (steps.values() for steps in fibre.route(name)):
            end = enters + step.load + step.shortest
            times.append((step, enters, end))
            enters = enters if step.link == "parallel" else end
        shift = max(free.get(step.unit, 0) + time + step.setup - enters for step, enters, _ in times)
        tasks = []
        for step, enters, end in times:
            since = free.get(step.unit, 0)
            free[step.unit] = shift + end + step.unload
            record = cleaning(since, since + time, "1")
            tasks.append(task(step.unit, shift + enters + step.load, shift + end, free[step.unit], changeover=record))
        batches.append((name, tasks))
        before = name
    for last in {each["unit"]: each for _, tasks in batches for each in tasks}.values():
        last["final_changeover"] = cleaning(last["leaves"], last["leaves"] + 1.15, "1")
    totals = accepted(fibre, *(batch(name, *tasks) for name, tasks in batches)).totals
    assert (totals.makespan, totals.profit, totals.impact) == pytest.approx((20.4, 18931.6, 29.8609))


def reactor(**keys):
    product = {"stages": [stage("R", process="filling")], "price": 5, "batches": {"max": 2}}
    return plant({"A": product}, processes={"filling": FILLING}, objective="profit", horizon=9, **keys)


def filled(name, start, *values):
    return batch(name, task("R", start, start + len(values), recipe=filling(*values)), amount=sum(values))


def test_a_process_decides_amount_cost_and_impact():
    verdict = accepted(reactor(), filled("A1", 0, 1, 2).replace(amount=99), filled("A2", 2, 1))
    assert verdict.amounts == pytest.approx({"A1": 3, "A2": 1})
    assert (verdict.objective, verdict.totals.impact) == pytest.approx((5 * 4 - 2 * 4, 2))


def test_a_recipe_must_fit_its_task_and_hold():
    assert "has no recipe" in rejected(reactor(), batch("A1", task("R", 0, 2)))
    assert "its recipe lasts 1" in rejected(reactor(), batch("A1", task("R", 0, 2, recipe=filling(1))))
    assert rejected(reactor(), filled("A1", 0, 3, 3)).startswith('A1 (stage 1 on R): the limit "x <= 4"')


def test_shared_recipes_are_alike():
    problem = reactor(recipes="shared")
    accepted(problem, filled("A1", 0, 1, 2), filled("A2", 2, 1, 2))
    assert "in the profile of u" in rejected(problem, filled("A1", 0, 1, 2), filled("A2", 2, 2, 1))
    assert "in its duration: 1 against 2" in rejected(problem, filled("A1", 0, 1, 2), filled("A2", 2, 1))


def test_a_repeated_recipe_is_replayed_once(monkeypatch):
    calls, replay = [], recipes.replay
    monkeypatch.setattr(recipes, "replay", lambda *given: calls.append(given) or replay(*given))
    checker = ScheduleChecker(reactor())
    checker.check([filled("A1", 0, 1, 2), filled("A2", 2, 1, 2)])
    assert checker.check([filled("A1", 1, 1, 2), filled("A2", 3, 2)]).amounts == pytest.approx({"A1": 3, "A2": 2})
    assert len(calls) == 2


HONEST = {"status": "optimal", "bound": 9.9, "bound_kind": "proven", "gap": 0.1, "gap_asked": 0.2}


def altered_control():
    return [filled("A1", 0, 1, 2.1).replace(amount=3)]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"batches": altered_control()}, "A1 claims an amount of 3, but yields 3.1"),
        ({"batches": [filled("A1", 8, 1, 2)]}, "the horizon is 9"),
        ({"batches": []}, "recomputes to 0"),
        ({"objective": 9.01}, "given as 9.01, but recomputes to 9"),
        ({"objective": None}, "has no objective"),
        ({"bound": 8.1}, "The bound is 8.1, but the answer beats it with 9"),
        ({"gap": 0.001}, "the objective and the bound give 0.1"),
        ({"bound": None}, "there is no bound"),
        ({"bound_kind": "conditional"}, "does not give its condition"),
        ({"status": "infeasible"}, "holds an answer"),
        ({"kind": "control"}, "its problem is of kind sequential"),
        ({"objective": 20, "verification": {"ok": True, "tolerances": {"objective": 1e9}}}, "recomputes to 9"),
    ],
)
def test_an_altered_result_is_caught(changes, message):
    honest = result(reactor(), [filled("A1", 0, 1, 2)], 9, **HONEST)
    assert verify(honest).ok
    verification = verify(honest.replace(**changes))
    assert not verification.ok
    assert any(message in violation for violation in verification.violations), verification.violations


def test_a_control_result_is_replayed():
    problem = ControlProblem(process=FILLING, minimize="(x - 1)^2")
    honest = Result(kind="control", status="feasible", objective=4, recipe=filling(1, 2), problem=problem)
    assert verify(honest).ok
    assert "recomputes to 1" in verify(honest.replace(recipe=filling(1, 1))).violations[0]
    assert "there is no recipe" in verify(honest.replace(recipe=None)).violations[0]
    assert "beats it" in verify(honest.replace(bound=5)).violations[0]


def test_a_result_without_an_answer_is_not_verified():
    verification = verify(Result(status="infeasible", problem=line()))
    assert not verification.ok
    assert "no answer to verify" in verification.violations[0]
