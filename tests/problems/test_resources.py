"""Limits and prices over time: steps, patterns and dates."""

import math
from datetime import datetime

import pandas as pd
import pytest

import dynsched as ds
from dynsched.problems.step_functions import StepFunction
from dynsched.studies.paths import find, with_numbers

DAY_SHIFT = {"daily": [["06:00", 3], ["22:00", 1]]}


def plant(resource, **keys):
    stages = [{"unit": "R1", "time": 1, "uses": {"power": 1}}]
    return ds.SequentialPlant(resources={"power": resource}, products={"A": {"stages": stages}}, **keys)


def prices(price, **keys):
    steps = plant({"price": price}, **keys).utilities()["power"].price
    return list(zip(steps.times, steps.values, strict=True))


def test_a_step_function():
    steps = StepFunction.of([(-2, 9), (-1, 3), (2, 3), (4, -1), (6, 2)])
    assert (steps.times, steps.values) == ((0, 4, 6), (3, -1, 2))
    assert [steps.at(time) for time in (0, 3.9, 4, 100)] == [3, 3, -1, 2]
    assert list(steps.pieces(1, 6)) == [(1, 4, 3), (4, 6, -1)]
    assert (steps.lowest(0, 4), steps.lowest(), steps.highest(4, 6)) == (3, -1, -1)
    assert steps.integral(1, 8) == 3 * 3 - 2 + 2 * 2


@pytest.mark.parametrize(
    ("pattern", "keys", "steps"),
    [
        (DAY_SHIFT, {"horizon": 31}, [(0, 1), (6, 3), (22, 1), (30, 3)]),
        (DAY_SHIFT, {"horizon": 24, "start": "2027-03-01 21:30"}, [(0, 3), (0.5, 1), (8.5, 3)]),
        (DAY_SHIFT, {"horizon": 1400, "time_unit": "min"}, [(0, 1), (360, 3), (1320, 1)]),
        ({"daily": [[18, 1], [6, 3]]}, {"horizon": 1.25, "time_unit": "d"}, [(0, 1), (0.25, 3), (0.75, 1)]),
        ({"daily": [["12:00", 3], ["24:00", 1]]}, {"horizon": 25}, [(0, 1), (12, 3), (24, 1)]),
        (  # from Thursday noon
            {"weekly": [["Mon-Fri 06:00", 3], ["Mon-Fri 22:00", 1], ["Sat", 0]]},
            {"horizon": 100, "start": "2027-03-04 12:00"},
            [(0, 3), (10, 1), (18, 3), (34, 1), (36, 0), (90, 3)],
        ),
        (  # Friday's value holds on into Monday
            {"weekly": [["Tue", 3], ["Fri 12:00", 1]]},
            {"horizon": 200, "start": "2027-03-01"},
            [(0, 1), (24, 3), (108, 1), (192, 3)],
        ),
    ],
)
def test_a_pattern_is_laid_out_from_the_start(pattern, keys, steps):
    assert prices(pattern, **keys) == steps


def test_dates_become_times_and_the_past_is_dropped():
    steps = [["2027-02-27", 9], ["2027-03-01", 1], [datetime(2027, 3, 1, 8), 2], [5, 3]]
    assert prices(steps, start="2027-03-01 06:00", horizon=9) == [(0, 1), (2, 2), (5, 3)]


@pytest.mark.parametrize(("day", "hours"), [("2027-03-28", 23), ("2027-10-31", 25)])
@pytest.mark.parametrize("has_zone", [True, False])
def test_a_series_keeps_its_true_hours(day, hours, has_zone):
    index = pd.date_range(day, periods=hours, freq="h", tz="Europe/Berlin")
    series = pd.Series(range(hours), index if has_zone else index.tz_localize(None))
    with pytest.warns(ds.InputWarning) as caught:
        assert prices(series, start=day, horizon=hours) == [(n, n) for n in range(hours)]
    assert ("start is taken to be in UTC+0" if has_zone else f"have {hours} hours") in str(caught[0].message)


def test_a_series_that_ends_early_says_so():
    series = pd.Series([1, 2, 3, 4], pd.period_range("2027-03-01", periods=4, freq="h"))
    with pytest.warns(ds.InputWarning, match="ends at 2027-03-01 04:00, before the horizon.*last value holds"):
        plant({"price": series}, start="2027-03-01", horizon=24)


@pytest.mark.parametrize(
    ("resource", "keys", "words"),
    [
        ({"limit": [[0, 1], [2, -1]]}, {}, "limit: -1 is negative"),
        ({"price": [[1, 1]]}, {}, r"price\[1\]: the first step begins at 1"),
        ({"price": [[0, 1], [2, 1], [2, 3]]}, {}, r"price\[3\]: 2 does not come after"),
        ({"price": [1, 2]}, {}, "price: each step is a pair"),
        ({"price": {0: 1, 6: 2}}, {}, "price: steps are a list of pairs"),
        ({"price": []}, {}, "price: there are 0 steps"),
        ({"price": [[0, math.nan]]}, {}, r"price\[1\].*not a finite number"),
        ({"price": pd.Series([1, 2], pd.to_datetime(["2027-03-01", None]))}, {}, r"price\[2\]: this step has no time"),
        ({"price": pd.DataFrame({"a": [1]})}, {}, "price: this is a whole DataFrame"),
        ({"price": [["2027-03-01", 1]]}, {}, r"price\[1\]: a date needs the date of time 0"),
        ({"price": "prices.csv"}, {}, "price: only a problem file"),
        ({"price": DAY_SHIFT}, {}, "price: a pattern repeats for ever"),
        ({"price": DAY_SHIFT}, {"horizon": 5, "time_unit": "shift"}, "price: days cannot be counted"),
        ({"price": {"weekly": [["Mon", 1]]}}, {"horizon": 5}, "price: a week needs"),
        ({"price": {"daily": [["25:00", 1]]}}, {}, r"price.daily\[1\]: .* an hour that no day has"),
        ({"price": {"daily": [["Mon 06:00", 1]]}}, {}, r"price.daily\[1\]: .* no time of a day"),
        ({"price": {"daily": [["06:00", 1], [6, 2]]}}, {}, r"price.daily\[2\]: an earlier step"),
        ({"peak_price": -1}, {}, "peak_price: -1 is negative"),
    ],
)
def test_bad_input_has_its_place(resource, keys, words):
    with pytest.raises(ds.InputError, match=f"resources.power.{words}"):
        plant(resource, **keys)


@pytest.mark.parametrize(
    ("path", "keys"),
    [
        ("peak_price", {"price": [[0, 3], [6, 1]], "peak_price": 7}),
        ("limit", {"price": [[0, 3], [6, 1]], "limit": 7}),
        ("price[2][2]", {"price": [[0, 3], [6, 7]]}),
    ],
)
def test_a_sweep_reaches_a_resource(path, keys):
    before = plant({"price": [[0, 3], [6, 1]]})
    after = with_numbers(before, {find(before, f"resources.power.{path}"): 7})
    assert after.resources["power"] == ds.Resource(**keys)
