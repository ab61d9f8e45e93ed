"""Local time across daylight saving. In 2027, Europe's clocks go forward on 28 March and back on 31 October."""

from datetime import datetime

import pytest

import dynsched as ds
from dynsched.files.spreadsheets.template import template_bytes

pytestmark = pytest.mark.filterwarnings("error::dynsched.InputWarning")
SPRING, AUTUMN = "2027-03-27 00:00", "2027-10-30 00:00"  # the Saturdays before


def plant(start=SPRING, time=8, uses=None, **keys):
    product = {"stages": [{"unit": "R1", "time": time, "uses": uses or {}}]}
    keys = {"objective": "makespan", "timezone": "Europe/Berlin"} | keys
    return ds.SequentialPlant(start=start, products={"A": product}, **keys)


@pytest.mark.parametrize(
    ("start", "date", "time"),
    [
        (SPRING, "2027-03-29", 47),
        (SPRING, "2027-03-28 02:30", 26),  # skipped, so the instant at which the clocks jump
        (SPRING, "2027-03-28 03:00", 26),
        (SPRING, "2027-03-29T00:00Z", 49),
        ("2027-03-26T23:00Z", "2027-03-29", 47),
        (AUTUMN, "2027-11-01", 49),
        (AUTUMN, "2027-10-31 02:30", 26.5),  # the first of the two
        (AUTUMN, "2027-10-31 02:30+01:00", 27.5),
    ],
)
def test_a_date_is_elapsed_time(start, date, time):
    assert plant(start, horizon=date).horizon == time


@pytest.mark.parametrize(
    ("start", "time", "shown"),
    [
        (SPRING, 47, "2027-03-29 00:00"),
        (AUTUMN, 26.5, "2027-10-31 02:30+02:00"),
        (AUTUMN, 27.5, "2027-10-31 02:30+01:00"),
        (AUTUMN, 49, "2027-11-01 00:00"),
    ],
)
def test_a_printed_time_is_local_and_reads_back(start, time, shown):
    assert (plant(start).when(time), plant(start).time_of(shown)) == (shown, time)


@pytest.mark.parametrize(("start", "closed"), [(SPRING, (29, 45)), (AUTUMN, (31, 47))])
def test_the_night_shift_has_seven_or_nine_hours(start, closed):
    assert plant(start, shifts="daily 22-6", horizon=50).calendars()["R1"].closed_periods() == [(6, 22), closed]


def test_mondays_shift_ends_on_time(tmp_path):
    orders = [{"product": "A", "batches": 2, "due": "2027-03-29 14:00"}]
    keys = {"objective": "tardiness", "shifts": "Mon-Fri 06:00-14:00", "horizon": "2027-03-31", "orders": orders}
    problem = plant("2027-03-26 06:00", **keys)
    ds.solve(problem).save(tmp_path / "result.json")
    result = ds.load_result(tmp_path / "result.json")
    assert (result.objective, ds.verify(result).ok) == (0, True)
    assert list(result.to_frame()["end_date"]) == [datetime(2027, 3, 26, 14), datetime(2027, 3, 29, 14)]
    (tmp_path / "plant.xlsx").write_bytes(template_bytes(problem))
    again = ds.load(tmp_path / "plant.xlsx")
    assert (again.timezone, again.horizon, again.orders) == ("Europe/Berlin", 113, problem.orders)


def test_without_a_zone_the_clock_runs_evenly():
    assert plant(timezone=None, horizon="2027-03-29").horizon == 48


def price_of(price, start, horizon):
    problem = plant(start, 1, {"power": 1}, horizon=horizon, resources={"power": {"price": price}})
    steps = problem.utilities()["power"].price
    return list(zip(steps.times, steps.values, strict=True))


def test_a_daily_pattern_follows_the_local_clock():
    assert price_of({"daily": [["06:00", 3], ["22:00", 1]]}, SPRING, 40) == [(0, 1), (6, 3), (22, 1), (29, 3)]


def test_a_series_may_give_the_repeated_hour_twice():
    price = [[f"2027-10-31 {hour:02}:00", value] for value, hour in enumerate((0, 1, 2, 2, 3))]
    assert price_of(price, "2027-10-31", 5) == [(hour, hour) for hour in range(5)]


def test_the_chart_marks_local_midnight():
    axes = ds.solve(plant(time=120)).plot_gantt().axes[0]
    ticks = {label.get_text(): at for label, at in zip(axes.get_xticklabels(), axes.get_xticks(), strict=True)}
    assert (ticks["Sun 28 Mar"], ticks["Mon 29 Mar"]) == (24, 47)


def test_a_replan_may_gain_a_zone():
    result = ds.solve(plant(timezone=None))
    assert ds.solve(plant(), keep=result, from_time=1).objective == 8


@pytest.mark.parametrize(
    ("name", "words"),
    [("Berlin", 'mean "Europe/Berlin"'), ("../zone", "no time zone"), ("EST", "no daylight saving"), ("", "a city")],
)
def test_an_unknown_zone_is_refused(name, words):
    with pytest.raises(ds.InputError, match=f"timezone: .*{words}"):
        plant(timezone=name)


def test_a_zone_has_any_letter_case():
    assert plant(timezone="america/new york").timezone == "America/New_York"
