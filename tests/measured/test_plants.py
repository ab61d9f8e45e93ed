"""Running batches optimised together with the schedule, against calculations by hand."""

import pytest

import dynsched as ds
from measured.cases import FILLING, QUICK, line, planned_line, replanned, warnings_of

OLD = planned_line(line())
STALLED = {"batch": ["P-1"], "t": [1], "x": [0]}
slow = pytest.mark.slow


def near(value):
    return pytest.approx(value, rel=1e-3)


def ends(result):
    return [task.end for batch in result.batches for task in batch.tasks]


def test_a_slow_batch_takes_time_from_the_next():
    """Both have to fill by 1, so they share the 3 h that are left equally."""
    result = replanned(OLD, 1, STALLED, gap=1e-4)
    best = 20 - 0.25 - 2 / 1.5
    assert result.objective == pytest.approx(best, rel=2e-4)
    assert result.bound >= best * (1 - 1e-6)
    assert result.batches[0].tasks[0].start == 0
    assert ends(result) == pytest.approx([2.5, 4], abs=0.1)
    assert [batch.has_past for batch in result.batches] == [True, False]


@slow
def test_the_result_can_be_replanned_again():
    first = replanned(OLD, 1, STALLED)
    plain = replanned(first, 2)
    assert plain.batches[0] == first.batches[0]
    (task,) = replanned(first, 2, {"t": [2], "x": [1]}).batches[0].tasks
    assert task.end == near(2)
    assert [each.time for each in task.recipe.past.measurements] == [1, 2]


@slow
def test_under_shared_recipes_a_running_batch_has_its_own():
    """It needs 0.75 more, and the two others 1 each, so the 5 h are divided as 0.75 : 1 : 1."""
    result = replanned(planned_line(line(3, recipes="shared")), 1, {"t": [1], "x": [0.25]})
    assert result.objective == near(30 - 0.25 - 2.75**2 / 5)
    assert result.batches[1].tasks[0].recipe == result.batches[2].tasks[0].recipe


@slow
def test_dates_count_from_the_start_of_the_task():
    old = planned_line(line(start="2027-01-04 06:00"))
    result = replanned(old, "2027-01-04 09:00", {"batch": ["P-2"], "t": ["2027-01-04 08:30"], "x": [0]})
    assert result.batches[1].tasks[0].recipe.past.measurements[0].time == 0.5
    assert result.objective == near(20 - 0.5 - 0.25 - 0.75**2)


@slow
@pytest.mark.parametrize("recipes", ["per-batch", "shared"])
def test_what_a_running_stage_hands_over_is_chosen_anew(recipes):
    """Two stages fill by 2 in 4 h, at best evenly. After half an hour nothing has arrived."""
    first = FILLING | {"final": [], "duration": {"min": 1, "max": 3}}
    second = FILLING | {"states": {"y": {"initial": "previous.x", "rate": "u"}}, "final": ["y >= 2"]}
    stages = [{"unit": "R", "process": "first"}, {"unit": "S", "process": "second"}]
    products = {"P": {"price": 10, "batches": 1, "stages": stages}}
    processes = {"first": first, "second": second}
    old = ds.solve(ds.SequentialPlant(horizon=4, recipes=recipes, processes=processes, products=products), **QUICK)
    speed = old.batches[0].tasks[0].recipe.controls["u"].values[0]
    result = replanned(old, 0.5, {"t": [0.5], "x": [0]})
    assert result.objective == near(10 - 0.5 * speed**2 - 4 / 3.5)
    # A late sample of the stage that is over changes what the running one has started from.
    end = result.batches[0].tasks[0].end
    late = replanned(result, end + 0.25, {"t": [end], "x": [0.5]})
    assert late.batches[0].tasks[1].recipe.previous == {"x": pytest.approx(0.5)}


@slow
@pytest.mark.parametrize("now", [1, 0.5])
def test_a_later_stage_that_cannot_make_up_for_the_hand_over_comes_as_near_as_it_can(now):
    """Each stage adds at most 1, and the first has lost 0.25."""
    keys = {"duration": 1, "controls": {"u": {"min": 0, "max": 1, "moves": 1}}}
    second = {"states": {"y": {"initial": "previous.x", "rate": "u"}}, "final": ["y >= 1.99"]}
    processes = {"first": FILLING | keys | {"final": ["x >= 0.5"]}, "second": FILLING | keys | second}
    stages = [{"unit": "R", "process": "first"}, {"unit": "S", "process": "second"}]
    products = {"P": {"price": 10, "batches": 1, "stages": stages}}
    old = ds.solve(ds.SequentialPlant(horizon=2, processes=processes, products=products), **QUICK)
    result = replanned(old, now, {"batch": ["P-1"], "t": [now], "x": [now - 0.25]})
    assert result.to_frame("limits")["margin"].min() == pytest.approx(-0.24, abs=0.005)
    assert 'P-1 (stage 2 on S): the final condition "y >= 1.99" is missed' in warnings_of(result)
    assert replanned(result, now).objective == near(result.objective)


@slow
@pytest.mark.parametrize(
    "stage", [{}, {"parameters": {"k": 1}}, {"unit": {"R": {"parameters": {"k": 1}}}}], ids=["process", "stage", "unit"]
)
def test_a_refit_holds_for_the_batches_to_come_and_leaves_the_finished_ones(stage):
    """With k = 0.5, the running batch needs 0.75 in its last 3 h and the next 1, at four times the cost."""
    measured = {"batch": ["P-2"] * 2, "t": [0.5, 1], "x": [0.125, 0.25]}
    result = replanned(planned_line(line(3, stage)), 3, measured, refit="k")
    assert result.objective == near(30 - 0.5 - 0.25 - 4 * 1.75**2 / 3)
    assert result.problem.processes["fill"].parameters["k"] == near(1 if stage else 0.5)
    assert 'P-1 (stage 1 on R): the final condition "x >= 1" is missed by 0.5' in warnings_of(result)


@slow
def test_under_uncertainty_the_rest_holds_in_every_scenario():
    """The worst k is 0.8, from the measurement on."""
    result = replanned(OLD, 1, STALLED, line(process={"uncertain": {"k": "20%"}}))
    assert result.objective == near(20 - 0.25 - 2 / 1.5 / 0.8**2)
    assert result.robustness.failures == 0


@slow
def test_without_measurements_an_uncertain_plant_keeps_its_started_recipes_whole():
    result = replanned(OLD, 1, None, line(process={"uncertain": {"k": "20%"}}))
    assert result.objective == near(20 - 0.5 - 0.5 / 0.8**2)
    assert result.batches[0].tasks[0].recipe.past.until == 2


@slow
def test_a_batch_that_cannot_be_rescued_comes_as_near_as_it_can():
    plant = line(process={"duration": 2, "controls": {"u": {"min": 0, "max": 0.6, "moves": 1}}})
    result = replanned(planned_line(plant), 1, STALLED)
    assert result.objective == near(20 - 0.25 - 0.36 - 0.5)
    assert 'P-1 (stage 1 on R): the final condition "x >= 1" is missed by 0.4' in warnings_of(result)


@slow
def test_a_batch_that_is_being_loaded_gets_a_new_recipe():
    old = ds.solve(line(1, {"load": 1}, horizon=3), **QUICK)
    result = replanned(old, 0.5, {"t": [0], "u": [0]}, line(1, {"load": 1}, horizon=5))
    assert (result.batches[0].tasks[0].start, result.objective) == (near(1), near(10 - 1 / 4))


@slow
def test_a_plant_in_large_units_with_a_priced_load():
    process = {"cost": None, "uses": {"power": "u^2"}}
    plant = line(process=process, resources={"power": {"price": 1e9}})
    plant = plant.replace(products={"P": plant.products["P"].replace(price=1e10)})
    assert replanned(planned_line(plant), 1, STALLED).objective == near(1e9 * (20 - 0.25 - 2 / 1.5))


@pytest.mark.parametrize("method", ["direct", "nominal", "piecewise", "iterative-envelope"])
def test_other_methods_refuse(method):
    with pytest.raises(ds.InputError, match=r'rest of a running batch\. Use "decomposition"'):
        ds.solve(line(), keep=OLD, from_time=1, measured=STALLED, method=method)


def test_limited_process_loads_are_refused_by_name():
    plant = line(process={"uses": {"cooling": "u"}}, resources={"cooling": 2})
    with pytest.raises(ds.InputError, match="has a load on cooling"):
        ds.solve(plant, keep=planned_line(plant), from_time=1, measured=STALLED)


@pytest.mark.parametrize(
    ("batch", "message"), [("P-9", 'has no batch "P-9"'), ("P-2", "no process of P-2 had begun .* Running then: P-1")]
)
def test_records_of_a_wrong_batch_are_explained(batch, message):
    with pytest.raises(ds.InputError, match=message):
        ds.solve(line(), keep=OLD, from_time=1, measured=STALLED | {"batch": [batch]})


@pytest.mark.parametrize("now", [2, pytest.param(2.5, marks=slow)])
def test_a_batch_that_is_not_done_at_its_planned_end_goes_on(now):
    """It has run at 0.5 and lacks 0.5. The next one has not begun, and they share the time that is left."""
    with pytest.warns(ds.InputWarning, match="P-1 on R .* is taken to be still running"):
        result = replanned(OLD, now, {"batch": ["P-1"], "t": [now], "x": [0.5]})
    assert result.objective == near(20 - 0.25 * now - 1.5**2 / (4 - now))
    assert [batch.has_past for batch in result.batches] == [True, False]
