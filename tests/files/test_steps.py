"""Limits and prices from files and sheets, as markets and planners write them."""

import re
import warnings
from datetime import datetime, time, timedelta

import openpyxl
import pytest

import dynsched as ds
from dynsched.files.spreadsheets.template import template_bytes

PLANT = """%s
resources.power = { %s }
products.A.stages = [{ unit = "R1", time = 1, uses = { power = 2 } }]
"""
MONDAY = "start = 2027-03-01T00:00:00\nhorizon = 3"
SPRING = "start = 2027-03-28T00:00:00\nhorizon = 4"  # in Europe, 02:00 is skipped
AUTUMN = "start = 2027-10-31T00:00:00\nhorizon = 5"  # and here it comes twice


@pytest.fixture
def read(tmp_path):
    """Gives the resource, and the warnings as one text."""

    def load(text, top=MONDAY, keys='price = "p.csv"'):
        (tmp_path / "p.csv").write_text(text, encoding="utf-8")
        (tmp_path / "a.toml").write_text(PLANT % (top, keys))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            resource = ds.load(tmp_path / "a.toml").resources["power"]
        return resource, "\n".join(str(each.message) for each in caught)

    return load


def hourly(*values):
    return list(enumerate(values))


@pytest.mark.parametrize(
    "text",
    [
        "0,30\n1,-4.5\n2,0\n",
        "EUR,time\n30,2027-03-01 00:00\n-4.5,2027-03-01 01:00\n0,2027-03-01 02:00\n",
        "0;30\n1;-4,5\n2;0\nSource: the exchange\n",
        "t (min)\tEUR\n0\t30\n60\t\u22124.5\n120\t0\n",
        "minutes,EUR\n0,30\n60,-4.5\n120,0\n",
        "from,to,EUR\n0,1,30\n1,2,-4.5\n2,3,0\n",
        "time,EUR\n2027-03-01 00:00,30\n2027-03-01 01:00,-4.5\n2027-03-01 02:00,0\n",
        "time,EUR\n2027-03-01 02:00,0\n2027-03-01 01:00,-4.5\n2027-03-01 00:00,30\n",
        "time,EUR\n2027-02-28 22:00,n/a\n2027-02-28 23:00,9\n2027-03-01,30\n2027-03-01T01:00,-4.5\n"
        "2027-03-01T02:00,0\n2027-03-01T03:00,-\n",
        ",time,EUR\n0,2027-03-01 00:00:00,30\n1,2027-03-01 01:00:00,-4.5\n2,2027-03-01 02:00:00,0\n",
        "area,time,volume,Price\nDE,2027-03-01 00:00,7,30\nDE,2027-03-01 01:00,7,-4.5\nDE,2027-03-01 02:00,7,0\n",
        "Day-ahead\n\nDatum;Uhrzeit;Preis\n01.03.2027;00:00;30,00\n01.03.2027;01:00;-4,50\n01.03.2027;02:00;0,00\n",
        "Datum;von;bis;Preis\n01.03.2027;00:00;01:00;30\n;01:00;02:00;-4,5\n;02:00;03:00;0\n",
        "date,hour,EUR\n2027-03-01,0,30\n2027-03-01,1,-4.5\n2027-03-01,2,0\n",
        "date,hour,EUR\n2027-03-01,00 - 01,30\n2027-03-01,01 - 02,-4.5\n2027-03-01,02 - 03,0\n",
        "Mar 1, 2027;12:00 AM;30\nMar 1, 2027;1:00 AM;-4.5\nMar 1, 2027;2:00 AM;0\n",
        "Datum von;Datum bis;DE [\u20ac/MWh]\n01.03.2027 00:00;01.03.2027 01:00;30\n"
        "01.03.2027 01:00;01.03.2027 02:00;-4,5\n01.03.2027 02:00;01.03.2027 03:00;0\n",
        '"MTU (CET/CEST)","Price [EUR/MWh]","Currency"\n"01.03.2027 00:00 - 01.03.2027 01:00","30","EUR"\n'
        '"01.03.2027 01:00 - 01.03.2027 02:00","-4.5","EUR"\n"01.03.2027 02:00 - 01.03.2027 03:00","0","EUR"\n',
        "2027-03-01 00:00-01:00,30\n2027-03-01 01:00-02:00,-4.5\n2027-03-01 02:00-03:00,0\n",
        "2027-03-01 00:00 - 00:59,30\n2027-03-01 01:00 - 01:59,-4.5\n2027-03-01 02:00 - 02:59,0\n",
    ],
)
def test_layouts_give_the_same_steps(read, text):
    resource, said = read(text)
    assert (resource.price, said) == (hourly(30, -4.5, 0), "")


def test_quarter_hours_are_cut_at_the_start_and_kept_past_the_horizon(read):
    text = "".join(f"2027-03-01 06:{15 * n:02},{n + 1}\n" for n in range(4))
    resource, said = read(text, 'start = 2027-03-01T06:20:00\nhorizon = 15\ntime_unit = "min"')
    assert (resource.price, said) == ([(0, 2), (10, 3), (25, 4)], "")


def stamped(day, hours, offsets=None):
    offsets = offsets or [""] * len(hours)
    return "".join(f"{day}T{hour:02}:00{offsets[n]},{n + 1}\n" for n, hour in enumerate(hours))


@pytest.mark.parametrize(
    ("top", "text", "count", "words"),
    [
        (SPRING, stamped("2027-03-28", [0, 1, 3, 4]), 4, "row 3: 2027-03-28 02:00 is missing.*23 hours.*behind"),
        (SPRING, stamped("2027-03-28", [0, 1, 3, 4], ["+01:00"] * 2 + ["+02:00"] * 2), 4, r"be in UTC\+01:00"),
        (SPRING, stamped("2027-03-28", [0, 1, 2, 3], "ZZZZ"), 4, r"be in UTC\. "),
        (SPRING, "MTU (UTC),EUR\n" + stamped("2027-03-28", [0, 1, 2, 3]), 4, r"be in UTC\. "),
        (
            SPRING,
            "".join(f"28.03.2027 0{h}:00 - 28.03.2027 0{h + 1}:00,{v}\n" for h, v in enumerate([1, 2, "", 3, 4])),
            4,
            "23 hours",
        ),
        (SPRING, "".join(f"2027-03-28,{n},{n}\n" for n in range(1, 24)), 23, "numbered from 1(.|\n)*23 hours"),
        (AUTUMN, stamped("2027-10-31", [0, 1, 2, 2, 3]), 5, "row 4: 2027-10-31 02:00 comes twice.*25 hours.*ahead"),
        (AUTUMN, stamped("2027-10-31", [0, 1, 2, 2, 3], ["+02:00"] * 3 + ["+01:00"] * 2), 5, r"be in UTC\+02:00"),
        (AUTUMN, "".join(f"2027-10-31,{n},{n}\n" for n in range(1, 26)), 25, "25 hours"),
        (
            "start = 2027-11-07T00:00:00\nhorizon = 4",
            "Date,Hour Ending,USD\n" + "".join(f"11/07/2027,0{h}:00,{n}\n" for n, h in enumerate([1, 2, 2, 3], 1)),
            4,
            "end of its period(.|\n)*01:00 comes twice",
        ),
    ],
)
def test_every_row_of_a_short_or_long_day_lasts_an_hour(read, top, text, count, words):
    resource, said = read(text, f'{top}\ndate_order = "month-first"' if "USD" in text else top)
    assert resource.price == hourly(*range(1, count + 1))
    assert re.search(words, said)


def test_quarter_hours_of_a_long_day(read):
    stamps = [f"{hour:02}:{minute:02}" for hour in (1, 2, 2, 3) for minute in (0, 15, 30, 45)]
    text = "".join(f"31.10.2027 {stamp};{n}\n" for n, stamp in enumerate(stamps))
    resource, _ = read(text, "start = 2027-10-31T01:00:00\nhorizon = 4")
    assert resource.price == [(n / 4, n) for n in range(16)]


def test_a_change_before_the_start_moves_nothing(read):
    resource, said = read(stamped("2027-03-28", [0, 1, 3, 4, 5]), "start = 2027-03-28T04:00:00\nhorizon = 2")
    assert (resource.price, said) == (hourly(4, 5), "")


def test_with_offsets_on_both_sides_nothing_is_assumed(read):
    resource, said = read(stamped("2027-03-01", [4, 5, 6], "ZZZ"), "start = 2027-03-01T06:00:00+01:00\nhorizon = 2")
    assert (resource.price, said) == (hourly(2, 3), "")


@pytest.mark.parametrize(
    ("text", "top", "steps", "words"),
    [
        (
            stamped("2027-03-01", [0, 1, 3, 4, 5]),
            MONDAY,
            [(0, 1), (1, 2), (3, 3), (4, 4), (5, 5)],
            "row 3: the series has no value from 2027-03-01 02:00 to 2027-03-01 03:00",
        ),
        ("0,1\n1,2\n2,3\n3,4\n", "horizon = 9", hourly(1, 2, 3, 4), "row 4: the series ends at 4.*last value holds"),
        ("hour,EUR\n0,1\n", "start = 2027-03-01T06:00:00", hourly(1), "the hours count from the start"),
        ("06:00,1\n", "horizon = 3", ds.Resource(price={"daily": [["06:00", 1]]}).price, "hours of every day"),
        ("0,1\n1,2\n2,3\nmean,2\n", "horizon = 3", hourly(1, 2, 3), "row 4 has no time"),
        ("t,EUR/MWh\n0,1\n", 'time_unit = "min"', hourly(1), "says MWh, but each price is paid for 1 MW over 1 min"),
    ],
)
def test_what_is_assumed_is_said(read, text, top, steps, words):
    resource, said = read(text, top)
    assert resource.price == steps
    assert re.search(words, said)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("t,EUR\n0,1\n1,n/a\n2,3\n", 'row 3, column "EUR": "n/a" is not a number. Give'),
        ("t,EUR\n0,n/a\n1,2\n", 'row 2, column "EUR": "n/a"'),
        ("t,EUR\n0,1\n1,\n2,3\n", "row 3.*empty"),
        ("t,EUR\n0,1\n,2\n2,3\n", "row 3.*empty"),
        ("t,EUR\n0,1\n2,1\n1,3\n", "row 4.*Sort"),
        ("t,DE,FR\n0,1,2\n", 'several columns have numbers: "DE", "FR".*column = "DE"'),
        ("t,price\n0,1,5\n1,2,5\n", "halves of one number"),
        ("price\n1\n2\n", "no row has a time and a number"),
        ("2027-03-01 01:00,1\n", "row 1.*Add one that holds from 2027-03-01 00:00"),
        ("2027-03-01 00:00,1\n2027-03-32 01:00,1\n", "row 2.*no date in the calendar"),
        (stamped("2027-03-01", [0, 1, 2, 2, 3]), "row 4.*does not come after.*UTC offsets"),
        (stamped("2027-03-01", [0, 1], ["Z", ""]), "row 2.*only some"),
        ("from,until,EUR\n0,1,5\n2,3,6\n", "row 3.*row 2 ends at 1. Add a row"),
        ("daily,EUR\n06:00-22:00,5\n", "row 2.*ends at 22:00"),
        ("date,hour,EUR\n2027-03-01,1,5\n2027-03-01,2,6\n", "does not show when each period begins"),
        ("hour ending,EUR\n01:00,5\n02:00,6\n", "ends of periods"),
        ("date,hour,EUR\n2027-03-01,0,\n2027-03-01,1,6\n", 'row 2, column "EUR".*empty'),
        ("from,EUR\nMon 06:00,5\nSomeday,3\nSat,1\n", "row 3"),
    ],
)
def test_a_fault_is_named_with_its_row(read, text, words):
    with pytest.raises(ds.InputError, match=f"p.csv.*{words}"):
        read(text)


def test_dates_need_a_start_and_limits_are_not_negative(read):
    with pytest.raises(ds.InputError, match=r"row 1.*start = "):
        read("2027-03-01,1\n", "")
    with pytest.raises(ds.InputError, match=r"row 2.*-1 is negative"):
        read("0,1\n1,-1\n", keys='limit = "p.csv"')


def test_a_column_is_chosen_by_its_heading_or_its_letter(read):
    keys = 'limit = { file = "p.csv", column = "B" }, price = { file = "p.csv", column = "%s" }'
    resource, _ = read("t,DE (EUR),FR (EUR)\n0,1,2\n", keys=keys % "fr")
    assert (resource.limit, resource.price) == ([(0, 1)], [(0, 2)])
    with pytest.raises(ds.InputError, match='no column of values is headed "NL"'):
        read("t,DE (EUR),FR (EUR)\n0,1,2\n", keys=keys % "NL")


@pytest.mark.parametrize(
    ("text", "pattern"),
    [
        ("daily,EUR\n06:00 - 22:00,3\n22:00 - 06:00,1\n", {"daily": [("06:00", 3), ("22:00", 1)]}),
        ("from;EUR\nMon-Fri 06:00;3\nSat;1\n", {"weekly": [("Mon-Fri 06:00", 3), ("Sat", 1)]}),
        ("days,from,EUR\nMon-Fri,6:00,3\nSat,0:00,1\n", {"weekly": [("Mon-Fri 06:00", 3), ("Sat 00:00", 1)]}),
    ],
)
def test_hours_and_weekdays_are_a_pattern(read, text, pattern):
    resource, said = read(text)
    assert (resource.price.model_dump(exclude_none=True), said) == (pattern, "")


def test_a_sheet_with_real_dates_and_hours(read, tmp_path):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("March")
    for row in [("day", "hour", "EUR"), *((datetime(2027, 3, 1), time(n), 5 - n) for n in range(3))]:
        sheet.append(row)
    book.save(tmp_path / "p.xlsx")
    resource, _ = read("", keys='price = { file = "p.xlsx", sheet = "March" }')
    assert resource.price == hourly(5, 4, 3)


@pytest.mark.parametrize("start", [datetime(2027, 3, 28), datetime(2027, 3, 28) - timedelta(seconds=0.25)])
def test_a_workbook_gives_back_the_plant_that_filled_it(tmp_path, start):
    """The price lacks 02:00 on a night when the clocks change, and yet means the plant's own times."""
    resources = {
        "operators": 2,
        "power": {"price": [[0, 3], [1, -1], [3, 2], [4, 5]], "peak_price": 40, "unit": "MW"},
        "Cooling/2.a": {"limit": {"daily": [["06:00", 3], ["22:00", 1]]}, "price": 0.5},
        "crew": {"limit": {"weekly": [["Mon-Fri 06:00", 2], ["Sat,Sun", 1]]}, "price": [[0, 1], [2.5, 2]]},
    }
    process = {"duration": 1, "states": {"x": {"initial": 0, "rate": 1}}, "uses": {"Cooling/2.a": "2 * x"}}
    stages = [{"unit": "R1", "process": "p", "uses": {"operators": 1, "power": 2, "crew": 1}}]
    plant = ds.SequentialPlant(
        start=start, horizon=5, resources=resources, processes={"p": process}, products={"A": {"stages": stages}}
    )
    (tmp_path / "plant.xlsx").write_bytes(template_bytes(plant))
    with warnings.catch_warnings(action="error"):
        again = ds.load(tmp_path / "plant.xlsx")
    assert (again.resources, again.processes) == (plant.resources, plant.processes)


def test_check_shows_what_was_read(dynsched, tmp_path):
    (tmp_path / "p.csv").write_text("0,4\n1,-2\n2,6\n3,1\n4,6\n")
    keys = 'price = "p.csv", limit = { daily = [["06:00", 3], ["22:00", 1]] }, peak_price = 40'
    (tmp_path / "a.toml").write_text(PLANT % ("horizon = 5", keys))
    status, out, _ = dynsched("check a.toml")
    assert status == 0
    assert "daily: 3 from 06:00; 1 from 22:00" in out
    assert "5 steps of -2 to 6, mean 3: 4 from 0 h; -2 from 1 h; ...; 6 from 4 h" in out
