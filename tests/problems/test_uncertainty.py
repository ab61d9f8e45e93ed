"""The keys that make parameters uncertain, and a batch that is simulated with other ones."""

import math

import numpy as np
import pytest

import dynsched as ds
from dynsched.files.spreadsheets.template import template_bytes
from dynsched.problems.flattening import flatten

REGION = {"values": {"k": 2}, "errors": {"k": 0.5}, "correlation": [[1]], "radius": 2}


def process(**keys):
    usual = {"duration": 1, "parameters": {"k": 2, "c": [1, -4]}, "definitions": {"r": "k * A"}, "final": "A <= 0.2"}
    return ds.Process(**usual | {"states": {"A": {"initial": 1, "rate": "-r", "min": 0.1}}} | keys)


def ends(**keys):
    uncertain = flatten(process(**keys)).uncertain
    rows = np.hstack([uncertain.values(np.full((len(uncertain.names), 1), end)) for end in (-1.0, 1.0)])
    return dict(zip(uncertain.names, rows.tolist(), strict=True))


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"uncertain": {"k": "± 25 %"}}, {"k": [1.5, 2.5]}),
        ({"uncertain": {"k": {"min": 1, "max": 5}}}, {"k": [1, 5]}),
        ({"uncertain": {"c[2]": "50%", "c": "25%", "k": "0%"}}, {"c[1]": [0.75, 1.25], "c[2]": [-6, -2]}),
        ({"confidence_regions": [REGION], "uncertain": {"k": "1%"}}, {"k": [1, 3]}),
        ({"confidence_regions": [REGION | {"bounds": {"k": {"min": 1.5}}}]}, {"k": [1.5, 3]}),
        ({"confidence_regions": [REGION | {"logarithmic": ["k"]}]}, {"k": [2 / math.e**0.5, 2 * math.e**0.5]}),
        ({"confidence_regions": [REGION | {"values": {"k": 7}}], "uncertain": {"k": "25%"}}, {"k": [1.5, 2.5]}),
    ],
)
def test_the_ends_of_each_range(keys, expected):
    assert ends(**keys) == {name: pytest.approx(each) for name, each in expected.items()}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"uncertain": {"k": 0.1}}, "uncertain.k: found 0.1, which could be a share or an amount"),
        ({"uncertain": {"k": "ten"}}, '"ten" is no percentage'),
        ({"uncertain": {"k": "150%"}}, "would change the parameter's sign"),
        ({"uncertain": {"k": {"min": 1}}}, "uncertain.k.max: this is required"),
        ({"uncertain": {"k": {"min": 3, "max": 4}}}, "k is 2, which lies outside 3 to 4"),
        ({"uncertain": {"K": "5%"}}, 'uncertain.K: the process has no such parameter. Did you mean "k"'),
        ({"uncertain": {"r": "5%"}}, '"r" is among the definitions, and only a parameter can be uncertain'),
        ({"confidence_regions": [REGION | {"errors": {}}]}, '"k" has no error'),
        ({"confidence_regions": [REGION | {"correlation": [[0.5]]}]}, "this is no correlation matrix"),
        ({"confidence_regions": [REGION | {"correlation": []}]}, "give 1 rows of 1 numbers"),
    ],
)
def test_bad_uncertainty_gets_its_place_and_cause(keys, message):
    with pytest.raises(ds.InputError, match=message):
        flatten(process(**keys))


def test_a_workbook_keeps_the_uncertainty(tmp_path):
    uncertain = process(uncertain={"c": "10%", "c[2]": {"min": -5, "max": 0}}, confidence_regions=[REGION])
    products = {"P": {"stages": [{"unit": "R", "process": "p"}]}}
    (tmp_path / "plant.xlsx").write_bytes(
        template_bytes(ds.SequentialPlant(processes={"p": uncertain}, products=products))
    )
    read = ds.load(tmp_path / "plant.xlsx").processes["p"]
    assert (read.uncertain, read.confidence_regions) == (uncertain.uncertain, uncertain.confidence_regions)


def test_a_simulation_takes_other_parameters_and_gives_margins():
    batch = ds.simulate(process(uncertain={"k": {"min": 1.9, "max": 2.1}}), parameters={"k": 1})
    assert batch.margins == pytest.approx({"A >= 0.1": math.exp(-1) - 0.1, "A <= 0.2": 0.2 - math.exp(-1)})
    with pytest.raises(ds.InputError, match=r"parameters\.kk: the process has no such parameter"):
        ds.simulate(process(), parameters={"kk": 1})
