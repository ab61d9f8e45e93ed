"""The replay of a batch that was replanned after its start."""

import pytest

import dynsched as ds
from dynsched.problems.flattening import flatten
from dynsched.problems.scenarios import ProcessInScenarios
from dynsched.problems.schedules import Past, Recipe
from dynsched.verification.margins import margins_of
from dynsched.verification.replay import replay

TANK = {
    "duration": {"min": 1, "max": 10},
    "parameters": {"k": 1},
    "states": {"x": {"initial": 0, "rate": "k * u", "max": 3}},
    "controls": {"u": {"min": -1, "max": 1}},
    "final": ["x >= 2"],
}


def replayed(past, times=(0, 2, 4), values=(1, 0), process=None, **keys):
    recipe = Recipe(duration=times[-1], controls={"u": {"times": list(times), "values": list(values)}}, past=past)
    return replay(flatten(process or ds.Process(**TANK | keys)), recipe)


def measured(x, time=2, **keys):
    return {"until": 2, "measurements": [{"time": time, "states": {"x": x}}], **keys}


def allowed(excess, until=None, condition="x <= 3", kind="path"):
    return [{"condition": condition, "kind": kind, "excess": excess, "until": until}]


def test_the_replay_goes_on_from_each_measurement():
    assert replayed(measured(1.25, time=1)).final("x") == pytest.approx(2.25)
    assert replayed(measured(1.5)).violations == ['the final condition "x >= 2" is missed by 0.5']


def test_every_scenario_goes_on_from_the_measurement():
    process = ProcessInScenarios(
        **TANK, uncertain={"k": "10%"}, scenarios=[{"k": -1}], reach=1, uncertain_hand_overs=[]
    )
    assert replayed(measured(1.25, time=1), process=process).final("x in scenario 1") == pytest.approx(2.15)


def test_what_the_past_has_broken_is_a_warning():
    found = replayed(measured(2.5), values=(2, 0))
    assert found.ok
    assert [text.rpartition(", which")[0] for text in found.excused] == [
        "control u is 2, above its max of 1",
        'the limit "x <= 3" is exceeded by 1 at t = 2',
    ]
    assert [each.amount for each in found.excesses] == pytest.approx([-0.5, -0.5])


def test_a_batch_that_is_over_has_no_limit_left():
    found = replayed({"until": 4}, values=(0.5, 0))
    assert (found.ok, found.excesses) == (True, [])
    assert "is missed by 1" in found.excused[0]
    assert [each.room for each in margins_of(found)] == pytest.approx([2, -1])


@pytest.mark.parametrize(
    ("allowances", "passes"),
    [([], False), (allowed(0.4), False), (allowed(0.5), True), (allowed(0.5, 2.4), False), (allowed(0.5, 2.5), True)],
)
def test_an_allowance_covers_only_its_excess_and_its_time(allowances, passes):
    found = replayed(measured(3.5, allowances=allowances), (0, 2, 3, 4), (1, -1, 0))
    assert found.ok == passes
    assert bool(found.excused) == passes
    assert margins_of(found)[0].room == pytest.approx(-0.5)


@pytest.mark.parametrize(("x", "net"), [(1.5, -0.25), (2.1, 0), (2.5, 0.25)])
def test_an_equation_may_be_off_by_its_allowance_either_way(x, net):
    found = replayed(measured(x, allowances=allowed(0.25, None, "x == 2", "final")), final=["x == 2"])
    assert found.excesses[-1].amount == pytest.approx(net)
    assert found.ok == (net == 0)


@pytest.mark.parametrize(("change", "passes"), [(3, True), (2.5, False)])
def test_the_moves_that_are_left(change, passes):
    controls = {"u": {"min": -1, "max": 1, "moves": 4}}
    found = replayed({"until": 2, "progress": 0.5}, (0, 0.3, 2, change, 4), (0.9, 1, 0.5, 0), controls=controls)
    assert found.ok == passes


@pytest.mark.parametrize(("value", "passes"), [(0.5, True), (0.4, False)])
def test_the_rate_limit_holds_from_the_replanning_on(value, passes):
    controls = {"u": {"min": -1, "max": 1, "max_rate": 0.5}}
    assert replayed({"until": 2}, (0, 1, 2, 4), (0, 1, value), controls=controls, final=[]).ok == passes


def test_a_past_that_cannot_be():
    assert "after the batch's end" in replayed({"until": 5}).violations[0]
    assert "y was measured" in replayed({"until": 2, "measurements": [{"time": 1, "states": {"y": 1}}]}).violations[0]
    with pytest.raises(ds.InputError, match="none after"):
        Past(**measured(1, time=3))
