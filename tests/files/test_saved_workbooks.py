"""Workbooks that LibreOffice has calculated and saved, and ones that XlsxWriter wrote."""

from datetime import datetime
from pathlib import Path

import pytest
import xlsxwriter

import dynsched as ds

pytestmark = pytest.mark.filterwarnings("error::dynsched.InputWarning")
SAVED = Path(__file__).parents[1] / "faults" / "workbooks"


def written(folder, time, number_format="General", stored=0, heading="time"):
    """A route of one stage, whose time is this cell."""
    with xlsxwriter.Workbook(folder / "plant.xlsx") as book:
        sheet, looks = book.add_worksheet("routes"), book.add_format({"num_format": number_format})
        sheet.write_row(0, 0, ["product", "unit", heading])
        sheet.write_row(1, 0, ["A", "R1\r\n"])
        if str(time).startswith("="):
            sheet.write_formula(1, 2, time, looks, stored)
        else:
            sheet.write(1, 2, time, looks)
    return ds.load(folder / "plant.xlsx").route("A")[0]["R1"].shortest


@pytest.mark.parametrize(
    ("time", "number_format", "stored"),
    [
        (1.5, "0.00", 0),
        (90, '0" min"', 0),
        (90, "#,##0\\ \\m\\i\\n;[Red]\\-0", 0),
        (1.5, '0.0 "hrs"', 0),
        (1.5, '_(* #,##0.00_);_(* (#,##0.00);_(* "-"??_)', 0),
        (1.5 / 24, "[h]:mm", 0),
        ("=3/2", "General", 1.5),
    ],
)
def test_a_cell_is_read_as_it_shows(tmp_path, time, number_format, stored):
    assert written(tmp_path, time, number_format, stored) == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("time", "number_format", "words"),
    [(3, "h:mm", "its 3 is read as 3 days"), (3, '0" kg"', 'formatted as "kg"'), (0.5, "0%", 'formatted as "%"')],
)
def test_a_format_that_does_not_fit_its_column_is_pointed_out(tmp_path, time, number_format, words):
    with pytest.warns(ds.InputWarning, match=words):
        written(tmp_path, time, number_format)


def test_a_format_may_not_contradict_its_heading(tmp_path):
    with pytest.raises(ds.InputError, match='formatted in "min", and its heading says "h"'):
        written(tmp_path, 90, '0" min"', heading="time (h)")


@pytest.mark.parametrize("number_format", ["General", "h:mm", "[h]:mm"])
def test_a_formula_that_was_never_calculated_is_not_zero(tmp_path, number_format):
    with pytest.raises(ds.InputError, match=r'row 2, column "time": this formula has no stored value'):
        written(tmp_path, "=3/2", number_format)


def test_formulas_that_libreoffice_has_calculated():
    """Its times are =90/60 and =C2*2, its set-up is =C2-C2, and its due date is the start + 1.5 days."""
    plant = ds.load(SAVED / "formulas-calculated.xlsx")
    steps = [step for stage in plant.route("A") for step in stage.values()]
    assert [(step.shortest, step.setup) for step in steps] == [(1.5, 0), (3, 0)]
    assert (plant.start, plant.orders[0].due) == (datetime(2027, 3, 1, 6), 36)


def test_formulas_that_libreoffice_has_saved_without_calculating():
    with pytest.warns(ds.InputWarning, match="every formula gives 0"):
        ds.load(SAVED / "formula-saved-uncalculated.xlsx")


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("closed-number-in-date-cell", 'column "closed from": .*1900-01-24'),
        ("release-number-in-date-cell", 'column "release": .*1900-01-08'),
        ("formula-never-calculated", "no stored value"),
    ],
)
def test_a_value_that_is_not_what_was_typed_is_refused(name, words):
    with pytest.raises(ds.InputError, match=words):
        ds.load(SAVED / f"{name}.xlsx")


@pytest.mark.parametrize("name", ["duration-units-in-format", "two-row-header-minutes"])
def test_minutes_are_converted(name):
    step = ds.load(SAVED / f"{name}.xlsx").route("primer")[0]["mixer-1"]
    assert (step.shortest, step.setup) == (3, 0.5)


@pytest.mark.parametrize("name", ["matrix-from-on-top-only", "matrix-labels", "matrix-to-on-top"])
def test_a_matrix_goes_the_way_of_its_labels(name):
    table = ds.load(SAVED / f"{name}.xlsx").changeover_table()
    assert [table.cleanings("filler", *pair)[0].time for pair in (("primer", "stain"), ("stain", "primer"))] == [0.5, 3]


def test_a_line_end_is_no_part_of_a_name():
    assert ds.load(SAVED / "carriage-return.xlsx").unit_names() == ["R1"]
