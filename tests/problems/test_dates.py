"""Dates and weekly shifts, against times counted by hand. 1 March 2027 is a Monday."""

from datetime import date, datetime

import pytest

import dynsched as ds

MONDAY = datetime(2027, 3, 1, 6)


def plant(time=3, batches=1, start=MONDAY, pausable=False, **keys):
    product = {"stages": [{"unit": "R1", "time": time, "pausable": pausable}], "batches": batches}
    return ds.SequentialPlant(objective="makespan", start=start, products={"A": product}, **keys)


def due(given, **keys):
    return plant(orders=[ds.Order(product="A", due=given)], **keys).orders[0].due


@pytest.mark.parametrize(
    ("given", "keys", "time"),
    [
        (datetime(2027, 3, 2, 7, 30), {}, 25.5),
        (date(2027, 3, 2), {}, 18),
        ("2027-03-02 07:30", {"time_unit": "min"}, 1530),
        ("2027/3/2 18:00", {"time_unit": "days"}, 1.5),
        ("March 2, 2027 12:30 am", {}, 18.5),
        ("2 Mar 2027 24:00", {}, 42),
        ("Tue 02.03.2027", {}, 18),
        ("03/03/2027", {}, 42),
        ("03/04/2027", {"date_order": "month-first"}, 66),
        ("03/04/2027", {"date_order": "Day-First"}, 33 * 24 - 6),
        ("2027-03-01T08:00+01:00", {"start": "2027-03-01T06:00Z"}, 1),
        ("12.5", {}, 12.5),
        ("2027-03-02 14.30", {}, 32.5),
        ("02.03.2027 14.30.00", {}, 32.5),
        ("2 Mar 2027 14h30", {}, 32.5),
        ("2 Mar 2027 2 pm", {}, 32),
        ("02.03.27 06:00", {}, 24),
        ("3/13/27 6:00", {}, 288),
        ("2-Mar-27", {}, 18),
        ("02-03-27", {"date_order": "day-first"}, 18),
        ("2027-02-28", {}, -30),
    ],
)
def test_a_date_becomes_a_time(given, keys, time):
    assert due(given, **keys) == time


@pytest.mark.parametrize(
    ("given", "keys", "words"),
    [
        ("03/04/2027", {}, "3 April or 4 March"),
        ("13/04/2027", {"date_order": "month-first"}, "no date in the calendar"),
        ("2027-03-02 25:00", {}, "no date in the calendar"),
        ("2027-03-02 14.5", {}, "no date in the calendar"),
        ("2027-03-02T00:00Z", {}, "time zone"),
        ("2027-03-02", {"start": None}, "needs the date of time 0"),
    ],
)
def test_a_doubtful_date_is_refused(given, keys, words):
    with pytest.raises(ds.InputError, match=rf"orders\[1\].due: .*{words}"):
        due(given, **keys)


def test_a_deadline_before_the_start_is_refused():
    with pytest.raises(ds.InputError, match=r"orders\[1\].deadline: .*before the start, 2027-03-01 06:00.*as due"):
        plant(orders=[{"product": "A", "deadline": "2027-02-28"}])


@pytest.mark.parametrize("method", ["auto", "cp", "general-precedence", "immediate-precedence"])
def test_a_backlog_is_late_from_its_due_date(method, tmp_path):
    """The heavier order goes first: 2 * (3 + 30) + (6 + 54)."""
    orders = [{"product": "A", "due": "2027-02-27"}, {"product": "A", "due": "2027-02-28", "weight": 2}]
    problem = plant(batches=2, orders=orders, horizon=8).replace(objective="tardiness")
    ds.solve(problem, method=method).save(tmp_path / "result.json")
    result = ds.load_result(tmp_path / "result.json")
    assert (result.status, result.objective, ds.verify(result).ok) == ("optimal", pytest.approx(126), True)


def test_what_was_over_before_the_start_binds_nothing():
    unit = ds.Unit(ready="2027-02-01", closed=[("2027-02-01", "2027-02-02"), ("2027-02-28", "2027-03-01 08:00")])
    problem = plant(units={"R1": unit}, orders=[{"product": "A", "release": "2027-02-01"}], horizon="2027-03-02")
    assert (problem.units["R1"].closed, problem.orders[0].release, problem.horizon) == ([(0, 2)], 0, 18)
    assert ds.solve(problem).objective == 5


@pytest.mark.parametrize(
    ("shifts", "closed"),
    [
        ("Mon-Fri 06:00-22:00", [(16, 24), (40, 48), (64, 72), (88, 96), (112, 168)]),
        (["mon to friday", "SAT 0-12"], [(126, 162)]),
        ("Sun,Wed 22:00 - 07:30", [(1.5, 64), (73.5, 160)]),
        ("Fri-Mon", [(18, 90)]),
        ("6-14; daily 14-6", []),
        ("Mon-Tue 6-12; 13-17", [(6, 7), (11, 24), (30, 31), (35, 168)]),
        ("Mon 06.00-12.00, 1300-1700, Tue 9am-5pm", [(6, 7), (11, 27), (35, 168)]),
        ("weekends", [(0, 114), (162, 282)]),
    ],
)
def test_shifts_close_the_time_between_them(shifts, closed):
    assert plant(horizon=168, shifts=shifts).calendars()["R1"].closed_periods() == closed


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"shifts": "Mon-Fry 6-22", "horizon": 9}, '"fry" is no day'),
        ({"shifts": "Mon 6-25", "horizon": 9}, "an hour that no day has"),
        ({"shifts": "Mon 6", "horizon": 9}, "not a shift"),
        ({"shifts": "Mon"}, "Add a horizon"),
        ({"units": {"R1": {"shifts": "Mon"}}, "start": None}, "units.R1.shifts: .*Add start"),
        ({"time_unit": "shifts"}, "Set time_unit"),
    ],
)
def test_shifts_that_cannot_be_laid_out(keys, words):
    with pytest.raises(ds.InputError, match=words):
        plant(**keys)


@pytest.mark.parametrize("method", ["auto", "cp", "general-precedence", "immediate-precedence"])
def test_work_keeps_to_the_shifts(method):
    """Two batches of 3 h fit a shift of 8 h, so the third waits for the next day, unless it can pause."""
    keys = {"batches": 3, "horizon": 100, "shifts": "Mon-Fri 6-14"}
    assert ds.solve(plant(**keys), method=method).objective == pytest.approx(27)
    assert ds.solve(plant(**keys, pausable=True), method=method).objective == pytest.approx(25)
    assert ds.solve(plant(**keys, units={"R1": {"shifts": "daily"}}), method=method).objective == pytest.approx(9)


def test_the_verifier_knows_the_shifts():
    result = ds.solve(plant(batches=3, horizon=100))
    verification = ds.verify(result.replace(problem=result.problem.replace(shifts="Mon-Fri 6-14")))
    assert "closed" in verification.violations[0]


def test_a_batch_longer_than_any_shift_is_explained():
    result = ds.solve(plant(time=9, horizon=100, shifts="Mon-Fri 6-14"))
    assert result.status == "infeasible"
    assert "R1 works only Mon-Fri 6-14" in result.explanation


def test_a_network_keeps_to_the_shifts():
    network = ds.NetworkPlant(
        start=MONDAY,
        horizon="2027-03-03",
        shifts="Mon-Fri 6-14",
        materials={"F": {"unlimited": True}, "P": {"price": 1}},
        tasks={"make": {"inputs": {"F": 1}, "outputs": {"P": 1}, "unit": "R", "time": 3, "size": {"max": 10}}},
    )
    assert ds.solve(network).objective == pytest.approx(40)


def test_results_show_dates_and_replanning_takes_one():
    result = ds.solve(plant(batches=2))
    assert list(result.to_frame()["end_date"]) == [datetime(2027, 3, 1, 9), datetime(2027, 3, 1, 12)]
    assert "2027-03-01 06:00 to 2027-03-01 12:00" in str(result)
    assert "2027-03-01 09:00" in result._repr_html_()
    assert ds.solve(plant(batches=3), keep=result, from_time="2027-03-01 16:00").objective == pytest.approx(13)


def test_replanning_refuses_another_start():
    with pytest.raises(ds.InputError, match="starts at 2027-03-01 06:00, and this problem at 2027-03-02 06:00"):
        ds.solve(plant(start="2027-03-02 06:00"), keep=ds.solve(plant()), from_time=1)


def test_a_sweep_takes_dates():
    study = ds.sweep(plant(), {"units.R1.ready": ["2027-03-01 08:00", datetime(2027, 3, 2)]}, workers=1)
    assert [result.objective for result in study.results] == [5, 21]
