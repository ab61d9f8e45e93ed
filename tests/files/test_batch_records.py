"""Batch records as people and programs write them, and what is said about bad ones."""

from datetime import datetime

import pandas as pd
import pytest

import dynsched as ds
from dynsched.files.batch_records import batch_record, batch_records
from dynsched.files.record_sheets import RecordFormat
from dynsched.files.record_tables import read_record_table
from dynsched.files.spreadsheets.workbooks import workbook_bytes

PROCESS = ds.Process(
    duration=2,
    parameters={"k": 1, "c": [1, 2]},
    controls={"F": {"min": 0, "max": 9}},
    states={"A": {"initial": 1, "rate": "F - k * T * A", "unit": "mol/L"}, "x[1..2]": {"initial": 0, "rate": "c[i]"}},
    phases=[{"name": "fill"}, {"name": "react"}],
)
EXPECTED = {
    "name": "B1",
    "duration": 1.5,
    "parameters": {"T": 300},
    "controls": {"F": {"times": [0, 0.5], "values": [2.5, 0]}},
    "measurements": {"A": {"times": [0.5, 1.5], "values": [0.75, 0.25]}},
}
PLAIN = "batch,t,T,F,A\nB1,0,300,2.5,\nB1,0.5,,0,0.75\nB1,1.5,,,0.25\n"


@pytest.fixture
def read(tmp_path):
    def records(text, encoding="utf-8", **written):
        (path := tmp_path / "records.csv").write_text(text, encoding=encoding)
        return batch_records(read_record_table(path, RecordFormat(**written)), PROCESS)

    return records


def keys(record):
    return record.model_dump(exclude_unset=True)


def with_times(heading, *times):
    return f"batch,{heading},T,F,A\nB1,{times[0]},300,2.5,\nB1,{times[1]},,0,0.75\nB1,{times[2]},,,0.25\n"


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", "\t"),
        f"Reactor 2\nDate,2027-03-01\nBatch,B1\n\n{PLAIN}\n,,,,\n",
        "Batch,Time,T (K),F,A [mol/L],note,#by\nB1,0,300,2.5,NA,cloudy,Kim\n,0.5,300,0,0.75,,\n,1.5,-,,0.25,,\n",
        with_times("t (min)", 0, 30, 90),
        with_times("T (MIN)", 0, 30, 90),
        with_times("time_s", 0, 1800, 5400),
        with_times("t", "0:00", "0:30", "1:30"),
        with_times("t", "2027-03-01 23:00", "2027-03-01 23:30", "2027-03-02 00:30"),
        with_times("timestamp", "2027-03-28T01:00+01:00", "2027-03-28T01:30+01:00", "2027-03-28T03:30+02:00"),
        with_times("Date,Time", "1.3.2027,23:00", "1.3.2027,23:30", "2.3.2027,00:30"),
    ],
)
def test_the_ways_to_write_one_record(read, text):
    assert [keys(each) for each in read(text)] == [EXPECTED]


def test_utf_16_and_a_column_that_is_left_out_by_name(read):
    text = PLAIN.replace("A\n", "A,who\n").replace("0.75", "0.75,Zoë")
    assert keys(read(text, encoding="utf-16", ignore=["who"])[0]) == EXPECTED


def test_a_frame_a_dictionary_and_a_workbook(tmp_path):
    columns = {"batch": "B1", "t": [0, 0.5, 1.5], "T": 300, "F": [2.5, 0, None], "A": [None, 0.75, 0.25]}
    frame = pd.DataFrame(columns)
    elapsed = pd.to_timedelta(frame["t"], unit="h")
    rows = [["B1", 0, 300, 2.5, None], ["B1", 0.5, None, 0, 0.75], ["B1", 1.5, None, None, 0.25]]
    (book := tmp_path / "records.xlsx").write_bytes(
        workbook_bytes({"about": (["x"], []), "log": (list(columns), rows)})
    )
    dated = frame.assign(t=pd.Timestamp("2027-03-01") + elapsed)
    for source in (columns, frame, frame.set_index(["batch", "t"]), frame.assign(t=elapsed), dated, book):
        assert keys(batch_records(read_record_table(source), PROCESS)[0]) == EXPECTED


def test_batches_may_alternate_and_samples_be_repeated(read):
    first, second = read("batch,t,x[2],c[1]\n1,1,5,7\n2,0.5,6,8\n1,1,5.5,\n")
    assert (first.measurements["x[2]"].values, first.parameters) == ([5, 5.5], {"c[1]": 7})
    assert (second.name, second.duration) == ("2", 0.5)


def test_a_phase_begins_in_the_first_row_that_names_it(read):
    assert read("t,phase,A\n0.5,fill,1\n1,,1\n2,react,1\n3,react,1\n")[0].phases == {"fill": 0, "react": 2}


def test_dates_may_count_from_a_given_start():
    table = read_record_table({"t": ["2027-03-01 05:00", "2027-03-01 08:00"], "F": [3, 4], "other": [None, None]})
    record = batch_record(table, table.rows, PROCESS, datetime(2027, 3, 1, 6))
    assert keys(record)["controls"] == {"F": {"times": [0, 2], "values": [3, 4]}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,a\n1,2\n", r'row 1, column "a": unknown column.*Did you mean "A"\?.*start its heading with #'),
        ("t,x[3]\n1,2\n", r'column "x\[3\]": unknown column'),
        ("t,A\n2,1\n1,1\n", r'row 3, column "t": the times are out of order: 1 is before the 2 of row 2.*"batch"'),
        ("date,A\n46100.3,1\n46100.4,1\n", r"row 2.*is no date, or has lost its format"),
        ("t,A\nmin,mol\n1,1\n", r"row 2: this row holds no time and no number"),
        ("t (min),A\n400,1\n60,1\n", r"60 is before the 400 of row 2"),
        ("t,A\n1,1\n2,<0.01\n", r'row 3, column "A": "<0.01" is not a number. Give the number alone'),
        ("t,A\n1,1\n,2\n", r'row 3, column "t": this cell is empty'),
        ("t,A\n-1,1\n", r"row 2.*before the batch's start"),
        ("t,A\n1,0,5\n2,0,4\n", r"row 2: the row has more cells than the header"),
        ("t,A,A\n1,1,2\n", r"two columns have this heading"),
        ("t,A,A (mol/L)\n1,1,2\n", r'the column "A" gives A too'),
        ("t,k,A\n0,1,1\n1,2,1\n", r'row 3, column "k": .*changes from 1 to 2.*make it a control'),
        ("t,A\n0,1\n2027-03-01 06:00,2\n", r"row 3.*dates and elapsed times are mixed"),
        ("t,A\n03/04/2027 06:00,2\n", r"row 2.*ambiguous"),
        ("t,A\n46447.25,2\n", r"row 2.*a date that has lost its format"),
        ("t,time,A\n1,1,1\n", r'both "t" and "time" give the time'),
        ("T,A\n1,1\n", r'no row has the headings of records.*"t"'),
        ("t,A\n", r"no row follows the headings"),
        ("Times in minutes\nt,A\n1,1\n", r"row 1.*would be read in h"),
        ("t (fortnight),A\n1,1\n", r'a time in "fortnight" cannot be turned into "h"'),
        ("batch,t,A\n,1,1\n", r'row 2, column "batch": this cell is empty'),
        ("batch,t,A\nb1,1,1\nB1,2,1\n", r"row 3: .*differs only in letter case"),
        ("t,phase,A\n1,cool,1\n", r'row 2, column "phase": the process has no phase "cool"'),
        ("t,phase,A\n1,react,1\n2,fill,1\n", r'row 3, column "phase": "fill" comes before "react"'),
    ],
)
def test_bad_records_get_the_place_the_cause_and_the_remedy(read, text, message):
    with pytest.raises(ds.InputError, match=rf"^records\.csv.*{message}"):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,A\n08:00,1\n09:00,1\n", "If it is an hour of the day, add the date"),
        ("t,A (g/L)\n1,1\n", "not converted"),
        (f"{PLAIN}Total,2,300,2.5,1\n", "row 5 is taken for a row of totals"),
    ],
)
def test_what_may_be_misread_is_warned_of(read, text, message):
    with pytest.warns(ds.InputWarning, match=message):
        read(text)
