"""A sequential plant as data: its defaults, and what bad input is told."""

import math

import pytest
from scheduling.sequential.handmade import FILLING, plant, stage

from dynsched.examples import example
from dynsched.problems.control import ControlProblem
from dynsched.problems.errors import InputError, InputWarning
from dynsched.problems.results import problem_from

ONE = [stage("U1", 1)]
AT_STAGE = "products.A.stages[1]"


def with_stage(**keys):
    return {"products": {"A": {"stages": [{"unit": "U1", **keys}]}}, "processes": {"filling": FILLING}}


def with_product(**keys):
    return {"products": {"A": {"stages": ONE, **keys}}}


@pytest.mark.parametrize(
    ("keys", "place", "cause", "remedy"),
    [
        ({"horizn": 2}, "horizn", "unknown key", 'Did you mean "horizon"?'),
        ({"horizon": 0}, "horizon", "not positive", "more than 0"),
        ({"horizon": True}, "horizon", "found true", "Give a number"),
        ({"horizon": "soon"}, "horizon", "found 'soon'", "Give a number"),
        ({"horizon": 1, "Horizon": 2}, "Horizon", "twice", "Keep one"),
        ({"format": 2}, "format", "reads format 1", "Upgrade"),
        ({"kind": "sequental"}, "kind", "not a choice", '"sequential"'),
        ({"storage": "FIS"}, "storage", "not a choice", "IS"),
        ({"objective": "tardiness", "orders": [{"product": "A"}]}, "objective", "no order has a due date", "Add due"),
        ({"orders": [{"product": "a"}]}, "orders[1].product", "no product", 'Did you mean "A"?'),
        ({"orders": [{}]}, "orders[1].product", "required", "Add it"),
        ({"units": {"U1": {"closed": [[4, 2]]}}}, "units.U1.closed[1]", "empty", "[from, until]"),
        ({"tanks": {"U1": {}}}, "tanks.U1", "a unit has this name", "Rename"),
        ({"changeovers": [{"time": {"A": {"Z": 1}}}]}, "changeovers[1].time.A", 'no product is named "Z"', "A, idle"),
        (
            {"changeovers": [{"time": {"A": {"A": n}}} for n in (1, 2)]},
            "changeovers[2].time.A.A",
            "gives 1",
            "Keep one",
        ),
        ({"changeovers": [{"scope": "plant", "unit": "U1"}]}, "changeovers[1].unit", "every unit", "Remove unit"),
        ({"products": {"Idle": {"stages": ONE}}}, "products.Idle", "the empty plant", "Rename"),
        (with_product(stages=[]), "products.A.stages", "empty", "Add a stage"),
        (with_product(batches=1.5), "products.A.batches", "whole", "Give whole numbers"),
        (with_product(batches={"min": 3, "max": 2}), "products.A.batches", "above max", "Swap"),
        (with_product(demand=1e9), "products.A", "over 100000 batches", "Check"),
        (
            with_product(batches=1) | {"orders": [{"product": "A", "batches": 2}]},
            "products.A.batches",
            "2",
            "Raise max",
        ),
        (with_stage(time=-1), f"{AT_STAGE}.time", "-1 is negative", "0 or more"),
        (with_stage(time=math.nan), f"{AT_STAGE}.time", "not a finite number", "Give a number"),
        (with_stage(time=1, setup=math.inf), f"{AT_STAGE}.setup", "not a finite number", "ordinary number"),
        (with_stage(), AT_STAGE, "how long", "Give time, curve or process"),
        (with_stage(time=1, curve=[[1, 2]]), f"{AT_STAGE}.curve", "both set the duration", "Keep one"),
        (with_stage(curve=[[1, 2], [1, 3]]), f"{AT_STAGE}.curve", "two costs", "Keep one"),
        (with_stage(process="filing"), f"{AT_STAGE}.process", "no process", 'Did you mean "filling"?'),
        (with_stage(process="filling", pausable=True), f"{AT_STAGE}.pausable", "cannot pause", "Remove"),
        (with_stage(time=1, parameters={"k": 1}), AT_STAGE, "belong to a process", "Add process"),
        (with_stage(time=1, uses={"crew": 1}), f"{AT_STAGE}.uses", "no resource", "[resources]"),
        (with_stage(time=1, link="parallel", transfer=1), f"{AT_STAGE}.transfer", "parallel link", "load and unload"),
        (with_stage(time=1, unit=[]), f"{AT_STAGE}.unit", "found []", "Name a unit"),
    ],
)
def test_bad_input_gets_its_place_cause_and_remedy(keys, place, cause, remedy):
    with pytest.raises(InputError) as caught:
        problem_from(with_product() | keys)
    message = str(caught.value)
    assert message.startswith(f"{place}: "), message
    assert cause in message
    assert remedy in message


def test_several_faults_are_reported_together():
    with pytest.raises(InputError) as caught:
        plant({"A": [stage("U1", -1)]}, horizon=-2)
    assert [fault.place[0] for fault in caught.value.faults] == ["horizon", "products"]


def test_letter_case_matters_only_in_names():
    with pytest.warns(InputWarning, match="differ only in letter case"):
        problem = problem_from({"STORAGE": "zw", "Products": {"a": {"Stages": ONE}, "A": {"stages": ONE}}})
    assert (problem.storage, list(problem.products)) == ("ZW", ["a", "A"])


def test_a_misspelt_unit_is_a_warning():
    with pytest.warns(InputWarning, match='nothing runs on "u1". Did you mean "U1"'):
        plant({"A": ONE}, tanks={"T1": {"fed_by": "u1"}})


@pytest.mark.parametrize(
    ("product", "orders", "expected"),
    [
        ({}, [], (1, 1)),
        ({}, [{"product": "A", "batches": 2}], (2, 2)),
        ({"demand": 5, "amount": 2}, [], (0, 3)),
        ({"demand": 0.9, "amount": 0.3}, [{"product": "A"}], (1, 3)),
        ({"batches": {"max": 4}}, [{"product": "A"}], (1, 4)),
    ],
)
def test_the_number_of_batches(product, orders, expected):
    assert plant({"A": {"stages": ONE, **product}}, orders=orders).batch_ranges()["A"] == expected


def test_a_unit_overrides_its_stage():
    (steps,) = plant({"A": [stage({"U1": {}, "U2": {"time": 3, "setup": 0}}, 2, setup=1)]}, storage="ZW").route("A")
    assert [(s.shortest, s.setup, s.storage) for s in steps.values()] == [(2, 1, "ZW"), (3, 0, "ZW")]


def test_a_changeover_without_a_method_merges_into_every_method():
    entries = [{"cost": {"A": {"A": 7}}}, *({"method": m, "time": {"A": {"A": t}}} for m, t in (("x", 1), ("y", 2)))]
    ways = plant({"A": ONE}, changeovers=entries).changeover_table().cleanings("U1", "A", "A")
    assert [(way.method, way.time, way.cost) for way in ways] == [("x", 1, 7), ("y", 2, 7)]


def test_a_problem_shows_itself_briefly_and_as_plain_text():
    summary = "3 products, 3 units, UIS, horizon 20 h, maximise profit"
    assert repr(example("three-stage")) == f"<SequentialPlant 'three-stage': {summary}>"
    assert "R1 (competitive, 0.5 to 3, setup 0.5) → U2 (1.9)" in example("three-stage")._repr_html_()
    assert "<b>" not in plant({"<b>": [stage("<b>", 1)]}, name="<b>")._repr_html_()
    control = ControlProblem(process=FILLING, maximize="x")
    assert "maximize x" in repr(control)
    assert "states.x" in control._repr_html_()
