"""Plants whose processes hand over to each other, or have phases and doses, against closed forms."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from marks import slow
from scipy.optimize import minimize

import dynsched as ds

FIRST = {
    "duration": {"min": 0.1, "max": 3},
    "parameters": {"k": 2},
    "states": {"A": {"initial": 1, "rate": "-k * A"}, "B": {"initial": 0, "rate": "k * A - 0.3 * B"}},
    "cost": "duration",
}
SECOND = {
    "duration": {"min": 0.1, "max": 3},
    "states": {"B": {"initial": "previous.B", "rate": "-B"}, "C": {"initial": 0, "rate": "B"}},
    "amount": "C",
}
STAGES = [{"unit": "R1", "process": "first"}, {"unit": "R2", "process": "second"}]
DRYER = {"unit": "dryer", "time": 0, "time_per_amount": 2}
GAP = 1.5e-3


def plant(batches=1, stages=STAGES, first=FIRST, second=SECOND, **keys):
    products = {"P": {"price": 10, "batches": batches, "stages": stages}}
    return ds.SequentialPlant(processes={"first": first, "second": second}, products=products, **{"horizon": 3} | keys)


def three_batches(**keys):
    return plant(3, [*STAGES, DRYER], **{"horizon": 6, "storage": "ZW"} | keys)


def made(first, second, k=2):
    return k / (k - 0.3) * (np.exp(-0.3 * first) - np.exp(-k * first)) * (1 - np.exp(-second))


def maximum(value, room, start, bounds):
    """Over durations, where every entry of `room` is at least zero."""
    constraints = {"type": "ineq", "fun": room}
    found = minimize(lambda x: -value(x), start, bounds=bounds, constraints=constraints, tol=1e-11, method="SLSQP")
    assert found.success
    return -found.fun


def best_single(horizon=3, price=10, k=2):
    return maximum(lambda x: price * made(*x, k) - x[0], lambda x: horizon - x.sum(), [1, 1], [(0.1, 3)] * 2)


def best_of_three(is_shared=False):
    """The variables are each batch's start and its two durations. No batch waits, or meets another in a unit."""

    def times(x):
        start, first, second = x.reshape(3, 3)
        return np.cumsum([start, first, second, 2 * made(first, second)], axis=0)

    def room(x):
        edges, durations = times(x), x.reshape(3, 3)[1:]
        alike = np.diff(durations).ravel() * is_shared
        return np.concatenate(
            [(edges[:-1, 1:] - edges[1:, :-1]).ravel(), [6 - edges[-1, -1]], alike + 1e-9, 1e-9 - alike]
        )

    def profit(x):
        return (10 * made(x[3:6], x[6:]) - x[3:6]).sum()

    return maximum(profit, room, [0, 1.3, 2.6, *[0.8] * 3, *[1.3] * 3], [(0, 6)] * 3 + [(0.1, 3)] * 6)


def check(result, optimum):
    assert ds.verify(result).ok
    assert result.objective == pytest.approx(optimum, rel=GAP)
    sign = 1 if result.problem.maximizes else -1
    assert sign * result.bound >= sign * optimum - 1e-5 * optimum


@pytest.fixture(scope="module")
def single():
    return ds.solve(plant(), time_limit=300)


def test_one_stage_is_traded_against_the_next(single):
    check(single, best_single())
    first, second = (task.recipe for task in single.batches[0].tasks)
    assert second.previous["B"] == pytest.approx(made(first.duration, math.inf), rel=1e-6)


@slow
@pytest.mark.parametrize("backend", ["casadi", "pyomo"])
@pytest.mark.parametrize("recipes", ["per-batch", "shared"])
def test_a_dryer_takes_longer_for_more(recipes, backend):
    result = ds.solve(three_batches(recipes=recipes), backend=backend, time_limit=300)
    check(result, best_of_three(recipes == "shared"))
    for batch in result.batches:
        assert batch.tasks[2].end - batch.tasks[2].start == pytest.approx(2 * batch.amount, abs=1e-6)


@slow
def test_a_cost_for_each_amount_acts_as_a_lower_price():
    stages = [*STAGES, {"unit": "packer", "time": 0.5, "cost_per_amount": 6}]
    check(ds.solve(plant(stages=stages), time_limit=300), best_single(horizon=2.5, price=4))


@slow
def test_the_better_of_two_units_hands_over():
    stages = [{"unit": {"slow": {}, "fast": {"parameters": {"k": 5}}}, "process": "first"}, STAGES[1]]
    result = ds.solve(plant(stages=stages), time_limit=300)
    check(result, best_single(k=5))
    assert result.batches[0].tasks[0].unit == "fast"


@slow
def test_the_bound_knows_that_no_batch_can_yield_less_than_its_specification():
    second = SECOND | {"final": ["C >= 0.5"]}
    result = ds.solve(plant(1, [*STAGES, DRYER], second=second, objective="makespan", horizon=None), time_limit=300)
    check(result, 1 - maximum(lambda x: -x.sum(), lambda x: made(*x) - 0.5, [1, 2], [(0.1, 3)] * 2))
    assert result.status == "optimal"


def test_a_fixed_amount_sets_a_stages_time_and_cost():
    stages = [{"unit": "dryer", "time": 1, "time_per_amount": 0.5, "cost_per_amount": 2}]
    products = {"P": {"price": 10, "amount": 4, "batches": {"max": 9}, "stages": stages}}
    assert ds.solve(ds.SequentialPlant(horizon=10, products=products)).objective == pytest.approx(3 * 4 * (10 - 2))


def test_replanning_starts_the_next_stage_from_what_has_been_made(single):
    """R1 is running, and the horizon is now longer. So R2 gets the extra time."""
    first = single.batches[0].tasks[0].recipe.duration
    result = ds.solve(plant(horizon=3.5), keep=single, from_time=0.5, time_limit=300)
    check(result, 10 * made(first, 3.5 - first) - first)


@slow
@pytest.mark.parametrize("recipes", ["per-batch", "shared"])
def test_replanning_an_unchanged_plant_loses_nothing(recipes):
    problem = three_batches(recipes=recipes)
    earlier = ds.solve(problem, time_limit=300)
    result = ds.solve(problem, keep=earlier, from_time=2, time_limit=300)
    assert ds.verify(result).ok
    assert result.objective >= earlier.objective * (1 - 1e-9)
    assert result.batches[0].tasks[0].recipe == earlier.batches[0].tasks[0].recipe


@slow
def test_a_begun_batch_moves_to_another_unit_when_its_own_closes():
    stages = [STAGES[0], {"unit": ["R2", "R3"], "process": "second"}, DRYER]
    earlier = ds.solve(plant(2, stages, horizon=6), time_limit=20)
    closed = earlier.batches[0].tasks[1].unit
    problem = plant(2, stages, horizon=6, units={closed: {"closed": [[0.3, 6]]}})
    result = ds.solve(problem, keep=earlier, from_time=0.2, time_limit=20)
    assert ds.verify(result).ok
    assert len(result.batches) == 2
    assert closed not in {task.unit for batch in result.batches for task in batch.tasks}


def test_stages_that_hand_over_have_no_curves():
    with pytest.raises(ds.InputError, match="hand over"):
        ds.curve(plant())


def test_the_verifier_works_out_the_hand_over_itself(single):
    keys = single.to_dict()
    keys["batches"][0]["tasks"][1]["recipe"]["previous"]["B"] = 0.9
    assert "B" in " ".join(ds.verify(ds.Result(**keys)).violations)


@slow
def test_the_pyomo_model_has_the_hand_over():
    model = ds.to_pyomo(plant())
    pyo.SolverFactory("dynsched.ipopt").solve(model)
    assert ds.from_pyomo(model).objective == pytest.approx(best_single(), rel=GAP)


@pytest.mark.parametrize("method", ["direct", "nominal", "piecewise"])
def test_a_method_without_hand_overs_names_one_that_has_them(method):
    with pytest.raises(ds.InputError, match=r'hand-overs.*Use "decomposition"'):
        ds.solve(plant(), method=method)


def test_two_amounts_that_are_not_connected_get_a_warning():
    first = FIRST | {"amount": "B"}
    assert plant(first=first).products["P"].price == 10  # connected, so there is none
    with pytest.warns(ds.InputWarning, match="previous"):
        plant(first=first, second=SECOND | {"states": SECOND["states"] | {"B": {"initial": 1, "rate": "-B"}}})


@pytest.mark.parametrize(
    ("stages", "second", "cause"),
    [
        (STAGES[1:], SECOND, "no process runs before it"),
        (STAGES, SECOND | {"amount": "previous.D"}, 'has no "D"'),
    ],
)
def test_a_hand_over_from_nothing_is_refused(stages, second, cause):
    with pytest.raises(ds.InputError, match=cause):
        plant(stages=stages, second=second)


DOSED = {
    "duration": {"min": 0.6, "max": 4},
    "states": {"G": {"initial": 1, "rate": "-u * G"}, "P": {"initial": 0, "rate": "u * G"}},
    "controls": {"u": {"values": [0, 1], "moves": 2}},
    "events": [{"at": 1, "set": {"G": "G + 1"}}],
    "phases": [{"name": "warm", "duration": 0.5, "controls": {"u": 0}}, {"name": "react"}],
}


def dosed_yield(duration):
    return 2 - math.exp(0.5 - duration) - math.exp(1 - duration)


@slow
@pytest.mark.parametrize("method", ["decomposition", "iterative-envelope"])
def test_a_plant_with_phases_doses_and_levels(method):
    """Two batches of 2.5 h beat one of 4 h, and three of 5/3 h beat those."""
    products = {"P": {"price": 10, "batches": {"max": 3}, "stages": [{"unit": "R", "process": "dosed"}]}}
    problem = ds.SequentialPlant(horizon=5, processes={"dosed": DOSED | {"amount": "P"}}, products=products)
    result = ds.solve(problem, method=method, time_limit=120)
    assert result.objective == pytest.approx(30 * dosed_yield(5 / 3), rel=GAP)
    assert [phase.name for phase in result.batches[0].tasks[0].recipe.phases] == ["warm", "react"]


@slow
@pytest.mark.parametrize("step", [None, 0.5])
def test_a_network_with_phases_doses_and_levels(step):
    """A batch of size s needs a yield of s, so two of 2.5 h are best."""
    problem = ds.NetworkPlant(
        horizon=5,
        step=step,
        materials={"F": {"initial": 100}, "M": {"price": 10}},
        tasks={
            "react": {
                "inputs": {"F": 1},
                "outputs": {"M": 1},
                "process": "dosed",
                "unit": {"R": {"size": {"min": 1.5, "max": 2}}},
            }
        },
        processes={"dosed": DOSED | {"final": ["P >= size"]}},
    )
    result = ds.solve(problem, time_limit=120)
    assert ds.verify(result).ok
    assert result.objective == pytest.approx(20 * dosed_yield(2.5), rel=GAP)
