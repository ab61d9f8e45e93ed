"""Users' arithmetic: what it means, and what is refused."""

import math

import pytest

import dynsched as ds
from dynsched.problems.expressions import OPERATORS, evaluate
from dynsched.problems.parser import parse, parse_conditions

ARITHMETIC = {**OPERATORS, "exp": math.exp, "log": math.log, "min": min, "max": max, "abs": abs}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a * b^2", 18),
        ("a * b**2", 18),
        ("-a^2", -4),
        ("a^b^a", 512),
        ("a^-1", 0.5),
        ("12 / a / b", 2),
        ("1 - a - b", -4),
        ("1.5e1 + .5", 15.5),
        ("min(b, 7, a) + max(a, b)", 5),
        ("ln(exp(a)) * pow(a, b)", 16),
        ("lambda * E", 35),
    ],
)
def test_arithmetic_means_what_it_does_on_paper(text, value):
    assert evaluate(parse(text), {"a": 2, "b": 3, "lambda": 5, "E": 7}, ARITHMETIC) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os')", "no function is named"),
        ("a.real", "character 2"),
        ("a[0", 'an operator or "\\]"'),
        ("a if b", 'an operator or "else"'),
        ("2 a", "an operator"),
        ("a +", "the expression ends"),
        ("(a", 'an operator or "\\)"'),
        ("expp(a, b)", 'Did you mean "exp"'),
        ("exp(a, b)", "takes 1 argument"),
        ("1 / 0", "no finite, real value"),
        ("9^9^9", "no finite, real value"),
        ("1e999", "too large"),
        ("(" * 500 + "a" + ")" * 500, "nested"),
        ("+".join("a" * 1000), "Split it into definitions"),
    ],
    ids=lambda each: each[:20],
)
def test_anything_else_is_refused_with_its_place(text, message):
    with pytest.raises(ds.InputError, match=message):
        parse(text)


def test_a_chain_of_comparisons_is_several_conditions():
    sides = [(each.left, each.sense, each.right) for each in parse_conditions("370 >= T >= 295")]
    assert sides == [("T", "<=", 370), (295, "<=", "T")]
    with pytest.raises(ds.InputError, match='write "=="'):
        parse_conditions("A = 1")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"definitions": {"a": "b", "b": "a"}}, "refers to itself"),
        ({"parameters": {"x": 1}}, "also among the parameters"),
        ({"parameters": {"t": 1}}, "own clock"),
        ({"final": ["X == 1"]}, 'Did you mean "x"'),
        ({"states": {"x": {"initial": "x", "rate": 1}}}, "no value before the batch starts"),
        ({"algebraics": {"z": {"equation": "x == 1"}}}, "index is above 1"),
    ],
)
def test_a_process_whose_names_do_not_fit_is_refused(keys, message):
    with pytest.raises(ds.InputError, match=message):
        ds.ControlProblem(maximize="x", process={"duration": 1, "states": {"x": {"initial": 0, "rate": 1}}, **keys})


def test_the_longest_expression_allowed_solves():
    states = {"x": {"initial": 0, "rate": " + ".join(["t"] * 250)}}
    problem = ds.ControlProblem(maximize="x", process={"duration": 2, "states": states})
    assert ds.solve(problem, elements=1).objective == pytest.approx(500)
