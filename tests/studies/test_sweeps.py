"""Sweeps: their paths, their table and their plot."""

import numpy as np
import pandas as pd
import pytest

import dynsched as ds
from dynsched.examples import examples
from dynsched.studies import solves
from dynsched.studies.paths import find, with_numbers
from studies.plants import breaks_at_six, kettle


def changed(problem, numbers):
    return with_numbers(problem, {find(problem, path): number for path, number in numbers.items()})


def test_a_grid_has_every_combination(thread):
    study = ds.sweep(kettle(), {"horizon": np.arange(4, 9, 2), "products.A.stages[1].time": [2, 4]}, executor=thread)
    table = study.to_frame()
    assert list(table.columns[:4]) == ["horizon", "products.A.stages[1].time", "status", "objective"]
    assert list(table.horizon) == [4, 4, 6, 6, 8, 8]
    assert list(table.objective) == pytest.approx([6, 3, 9, 3, 12, 6])
    assert all(ds.verify(result).ok for result in study.results)
    assert [list(line.get_ydata()) for line in study.plot().axes[0].lines] == [[6, 9, 12], [3, 3, 6]]
    assert "6 cases: 6 optimal; profit from 3 to 12" in study._repr_html_()


@pytest.mark.parametrize("form", [list, pd.DataFrame])
def test_each_scenario_starts_from_the_problem_as_given(form, thread):
    study = ds.sweep(kettle(), form([{"horizon": 6}, {"products.A.price": 12}, {}]), executor=thread)
    assert list(study.to_frame().objective) == pytest.approx([9, 20, 6])
    assert study.plot().axes[0].get_yticklabels()[2].get_text() == "as given"


def test_a_case_that_is_invalid_infeasible_or_broken_keeps_to_its_row(thread, monkeypatch):
    monkeypatch.setattr(solves, "solve_one", breaks_at_six)
    study = ds.sweep(kettle(), {"horizon": [-1, 1, 6, 8], "products.A.batches.min": [1]}, executor=thread)
    table = study.to_frame()
    assert list(table.status) == ["failed", "infeasible", "failed", "optimal"]
    assert all(words in note for words, note in zip(("horizon", "horizon", "ZeroDivision"), table.note, strict=False))
    assert table.objective.tolist()[3] == 12
    assert study.plot()._repr_png_().startswith(b"\x89PNG")


def test_a_control_problem_and_a_network_are_swept(thread):
    process = {"duration": 1, "states": {"x": {"initial": 0, "rate": "u"}}, "controls": {"u": {"min": 0, "max": 1}}}
    control = ds.ControlProblem(process=process, maximize="x")
    study = ds.sweep(control, {"process.duration": [2, 3], "process.controls.u.max": [5]}, executor=thread)
    assert list(study.to_frame().objective) == pytest.approx([10, 15], rel=1e-4)
    task = {"inputs": {"A": 1}, "outputs": {"B": 1}, "unit": {"R": {"size": {"max": 10}, "time": 1}}}
    network = ds.NetworkPlant(horizon=2, materials={"A": {"unlimited": True}, "B": {"price": 1}}, tasks={"T": task})
    study = ds.sweep(network, {"tasks.T.unit.R.size.max": [10, 30]}, executor=thread)
    assert list(study.to_frame().objective) == pytest.approx([20, 60])


def numbers_in(node, path=""):
    if isinstance(node, dict):
        for key, value in node.items():
            yield from numbers_in(value, f"{path}.{key}")
    elif isinstance(node, list):
        for number, value in enumerate(node, 1):
            yield from numbers_in(value, f"{path}[{number}]")
    elif isinstance(node, int | float) and not isinstance(node, bool):
        yield path[1:], node


@pytest.mark.parametrize("name", examples())
def test_every_number_of_every_example_has_a_path(name):
    problem = ds.example(name)
    assert changed(problem, dict(numbers_in(problem.to_dict()))).to_dict() == problem.to_dict()


def test_a_path_changes_its_number_and_nothing_else():
    plant = ds.example("one-reactor")
    numbers = {"products.P1.demand": 1, "Products.P2.stages[1].parameters.heat_price": 9, "products.P3.cost": 4}
    expected = plant.to_dict()
    expected["products"]["P1"]["demand"] = {"min": 1, "penalty": 1000}
    expected["products"]["P2"]["stages"][0]["parameters"]["heat_price"] = 9
    expected["products"]["P3"]["cost"] = 4
    assert changed(plant, numbers).to_dict() == expected
    assert plant == ds.example("one-reactor")


def test_a_name_may_hold_a_dot_and_both_ends_of_a_range_move_together():
    plant = kettle().replace(products={"A": kettle().products["A"], "A.1": kettle().products["A"]})
    moved = changed(plant, {"products.A.1.stages[1].time.min": 5, "products.A.1.stages[1].time.max": 6})
    assert [product.stages[0].time.low for product in moved.products.values()] == [2, 5]


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        ({"horizn": [1]}, 'Did you mean "horizon"'),
        ({"products.P11.price": [1]}, 'products.P11: .* Did you mean "P1"'),
        ({"products.P1.stages[0].setup": [1]}, "Count from 1 to 1"),
        ({"products.P1.stages.setup": [1]}, r"as in products.P1.stages\[1\]"),
        ({"processes.competitive.parameters.alhpa": [1]}, 'Did you mean "alpha"'),
        ({"products.P1.stages[1].parameters.alhpa": [1]}, 'Did you mean "alpha"'),
        ([{"horizon": 9}, {"products.P1.stages[1].time.mx": 1}], 'Did you mean "max"'),
        ({"horizon.max": [1]}, "End the path here"),
        ({"products.P1": [1]}, "not a number"),
        ({"storage": [1]}, "Only numbers"),
        ({"horizon": [1], "Horizon": [2]}, "sets this number too"),
        ({"horizon": 12}, "list of numbers"),
        ({"horizon": ["12"]}, "finite number"),
        ({"horizon": [-1]}, "horizon"),
        ({"horizon": range(1000), "products.P1.price": range(1000)}, "1000000 cases"),
        ({}, "nothing is varied"),
        ("horizon", "Give a grid"),
    ],
)
def test_bad_input_is_refused_before_anything_is_solved(vary, words, monkeypatch):
    monkeypatch.setattr("dynsched.studies.sweeping.solve_all", None)
    with pytest.raises(ds.InputError, match=words):
        ds.sweep(ds.example("one-reactor"), vary)


def test_a_key_that_the_units_override_is_not_swept_in_vain():
    with pytest.raises(ds.InputError, match=r"Vary products.primer.stages\[1\].unit.mixer-1.time"):
        ds.sweep(ds.example("paint-shop"), {"products.primer.stages[1].time": [3, 100]})
