"""Tables in CSV files and workbooks, as people save them."""

import warnings
from datetime import datetime, time, timedelta

import openpyxl
import pytest

import dynsched as ds
from dynsched.examples import examples
from dynsched.files.spreadsheets.template import template_bytes
from files.samples import CLEAN, HEAD, TABLES, as_csv, as_workbook, meaning, with_tables

pytestmark = pytest.mark.filterwarnings("error::dynsched.InputWarning")
SETTINGS = [["key", "value"], ["objective", "makespan"], ["start", datetime(2027, 3, 1, 6)]]
ROUTE = "product,unit,time\nA,R1,1\nB,R1,2\n"


def each_cell(change, kind=object):
    return lambda rows: [[change(cell) if isinstance(cell, kind) else cell for cell in row] for row in rows]


def other_case(rows):
    own = ("Crème", "wax")
    return [[cell if cell in own else cell.upper() for cell in rows[0]]] + [
        ["nis" if cell == "NIS" else cell for cell in row] for row in rows[1:]
    ]


def german(number):
    return f"{number:,}".translate(str.maketrans(",.", ".,"))


LAYOUTS = {
    "clean": lambda rows: rows,
    "title": lambda rows: [["Plant data, March"], ["Exported", "by planning"], [], *rows],
    "empty rows": lambda rows: [each for row in rows for each in (row, [], [None] * len(row))],
    "empty columns": lambda rows: [[None, *row, None] for row in rows],
    "stray spaces": each_cell(lambda cell: f" {cell}\u00a0 ", str | float),
    "letter case": other_case,
    "columns reversed": lambda rows: [row[::-1] for row in rows],
    "remarks": lambda rows: [[*row, *(("ask", 3) if n else ("Notes", "# mine"))] for n, row in enumerate(rows)],
    "numbers as text": each_cell(str, int | float),
    "thousands": each_cell(lambda number: f"{number:,}", float),
    "day first": each_cell(lambda date: f"{date:%d/%m/%Y %H:%M}", datetime),
    "month first": each_cell(lambda date: f"{date:%m/%d/%Y %I:%M %p}", datetime),
    "dotted dates": each_cell(lambda date: f"{date:%d.%m.%Y %H:%M:%S}", datetime),
    "named months": each_cell(lambda date: f"{date:%d-%b-%Y %H:%M}", datetime),
    "decimal commas": each_cell(german, float),
}
SAVINGS = {
    "utf-8": lambda rows: as_csv(rows).encode(),
    "byte-order mark": lambda rows: as_csv(rows, quoting=1).encode("utf-8-sig"),
    "utf-16 with tabs": lambda rows: as_csv(rows, "\t").encode("utf-16"),
    "semicolons": lambda rows: as_csv(rows, ";", lineterminator="\r").encode(),
    "declared bars": lambda rows: ("sep=|\n" + as_csv(rows, "|")).encode(),
    "code page": lambda rows: as_csv(rows, ";").encode("cp1252"),
}


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_csv_file_in_any_form_is_the_clean_plant(tmp_path, layout, saving):
    path = with_tables(tmp_path, **{key: SAVINGS[saving](LAYOUTS[layout](rows)) for key, rows in TABLES.items()})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*Windows-1252")
        assert meaning(ds.load(path)) == meaning(CLEAN)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_workbook_in_any_form_is_the_clean_plant(tmp_path, layout):
    sheets = {f"{key.title()} ": LAYOUTS[layout](rows) for key, rows in TABLES.items()}
    path = as_workbook(tmp_path / "plant.XLSX", sheets | {"PLANT": [["My plant"], [], *SETTINGS], "# sums": [[1]]})
    assert meaning(ds.load(path)) == meaning(CLEAN)


def test_a_problem_file_names_sheets_from_its_own_folder(tmp_path):
    (tmp_path / "data").mkdir()
    as_workbook(tmp_path / "data" / "all.xlsx", {"Routes": TABLES["routes"], "March": TABLES["orders"]})
    as_workbook(tmp_path / "data" / "one.xlsx", {"Sheet1": TABLES["changeovers"]})
    names = "routes = 'data\\all.xlsx'\norders = { file = 'data/all.xlsx', sheet = 'march' }\n"
    path = with_tables(tmp_path, f"{HEAD}{names}[[changeovers]]\ntime = 'data/one.xlsx'")
    assert meaning(ds.load(path)) == meaning(CLEAN)


def test_a_result_needs_none_of_the_tables(tmp_path):
    path = with_tables(tmp_path, **{key: as_csv(rows) for key, rows in TABLES.items()})
    ds.solve(ds.load(path)).save(tmp_path / "result.json")
    for table in tmp_path.glob("*.csv"):
        table.unlink()
    result = ds.load_result(tmp_path / "result.json")
    assert meaning(result.problem) == meaning(CLEAN)
    assert ds.verify(result).ok
    assert result.objective == pytest.approx(282 + 3)


@pytest.mark.parametrize("name", [name for name in examples() if ds.example(name).kind == "sequential"])
def test_a_template_reads_back_as_its_plant(tmp_path, name):
    (tmp_path / "plant.xlsx").write_bytes(template_bytes(ds.example(name)))
    assert meaning(ds.load(tmp_path / "plant.xlsx")) == meaning(ds.example(name))


def test_stages_are_sorted_by_number_and_an_empty_product_repeats(tmp_path):
    plant = ds.load(with_tables(tmp_path, routes="product,stage,unit,time\nA,20,U2,1\n,100,U3,1\n,3,U1,1\n"))
    assert [list(stage) for stage in plant.route("A")] == [["U1"], ["U2"], ["U3"]]


def test_written_keys_and_tables_combine(tmp_path):
    (tmp_path / "b.csv").write_text("unit;time (min);uses Crew\nR1;90;2\n")
    (tmp_path / "late.csv").write_text("product,customer\nB,Acme\n")
    (tmp_path / "cost.csv").write_text("unit,from,A,B,IDLE\nR1,A,-,40,5\nR1,B,forbidden,,\n")
    head = """
        orders = [{ product = "A" }, { file = "late.csv", ignore = "Customer" }]
        resources.Crew = 2
        products = { A.price = 3, B.stages = "b.csv" }
        changeovers = [{ method = "steam", cost = "cost.csv", time.A.B = 2 }]
    """
    plant = ds.load(with_tables(tmp_path, head, routes="product,unit,time\nA,R1,1\n"))
    step = plant.route("B")[0]["R1"]
    cleanings = plant.changeover_table().cleanings
    assert (plant.products["A"].price, step.shortest, step.uses) == (3, 1.5, {"Crew": 2})
    assert [order.product for order in plant.orders] == ["A", "B"]
    assert [(each.method, each.time, each.cost) for each in cleanings("R1", "A", "B")] == [("steam", 2, 40)]
    assert (cleanings("R1", "B", "A"), cleanings("R1", "A", "idle")[0].cost) == ((), 5)


def test_a_network_takes_its_orders_from_a_table(tmp_path):
    head = """kind = "network"\nhorizon = 48\nstart = 2027-03-01\nmaterials = { F.unlimited = true, P = {} }
        tasks.make = { inputs.F = 1, outputs.P = 1, unit = "R", time = 2, size.max = 5 }"""
    (order,) = ds.load(with_tables(tmp_path, head, orders="material,amount,deadline\nP,4,2027-03-02 06:00\n")).orders
    assert (order.material, order.amount, order.deadline) == ("P", 4, 30)


@pytest.mark.parametrize("cell", [time(1, 30), timedelta(minutes=90), "1:30", "01:30:00"])
def test_hours_and_minutes_are_a_duration(tmp_path, cell):
    path = as_workbook(tmp_path / "plant.xlsx", {"routes": [["product", "unit", "time"], ["A", "R1", cell]]})
    assert ds.load(path).route("A")[0]["R1"].shortest == 1.5


@pytest.mark.parametrize(
    ("routes", "options", "hours"),
    [
        ("product,unit,time\nA,R1,1.250", "", 1.25),
        ("product;unit;time\nA;R1;1,250", "", 1.25),
        ("product;unit;time;setup\nA;R1;1.250;0,5", "", 1250),
        ("product;unit;time;setup\nA;R1;1.250;0.5", "", 1.25),
        ("product;unit;time\nA;R1;1 250", "", 1250),
        ("product;unit;time\nA;R1;1.250", ", decimal = ','", 1250),
        ('product,unit,time\nA,R1,"1,250" ', ", decimal = '.'", 1250),
    ],
)
def test_three_digits_after_a_mark_follow_the_rest_of_the_table(tmp_path, routes, options, hours):
    (tmp_path / "r.csv").write_text(routes)
    plant = ds.load(with_tables(tmp_path, f"routes = {{ file = 'r.csv'{options} }}"))
    assert plant.route("A")[0]["R1"].shortest == hours


def test_another_code_page_can_be_named(tmp_path):
    (tmp_path / "r.csv").write_bytes("product,unit,time\nКраска,R1,1".encode("cp1251"))  # noqa: RUF001
    with pytest.raises(ds.InputError, match=r'r\.csv: line 2.*encoding = "cp1251"'):
        ds.load(with_tables(tmp_path, "routes = 'r.csv'"))
    assert list(ds.load(with_tables(tmp_path, "routes = { file = 'r.csv', encoding = 'cp1251' }")).products) == [
        "Краска"
    ]


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (
            {"orders": "product,due\nA,03/04/2027"},
            ['orders.csv, row 2, column "due"', "3 April or 4 March", "date_order"],
        ),
        ({"orders": "product,due\nA,3/4/27"}, ["row 2", "3 April or 4 March"]),
        ({"orders": "product,due\nA,27-03-14"}, ["row 2", "which part is the year"]),
        ({"orders": "product,due\nA,2027-02-30"}, ["row 2", "no date in the calendar"]),
        ({"orders": "product,due\nA,46450"}, ["row 2", "lost its format"]),
        ({"orders": "product,due\nA,20270302"}, ["row 2", "lost its format"]),
        ({"routes": "Times in minutes\n" + ROUTE}, ["row 1", "would be read in h", "time (minutes)"]),
        ({"routes": "product,unit,time min\nA,R1,120"}, ["the least time, or a time in minutes"]),
        ({"changeovers": "min,A,B\nA,,30"}, ["would be read in h"]),
        ({"changeovers": "R1,A,B\nA,,1"}, ["the corner names a unit"]),
        ({"orders": "product,due\nA,14:00"}, ["row 2", "gives no day"]),
        ({"orders": "Orders\n\nproduct\nA\nC"}, ['orders.csv, row 5, column "product"', 'no product is named "C"']),
        ({"orders": "product,batches\nA,1.5"}, ['column "batches"', "whole number"]),
        ({"orders": "product,deadlin\nA,1"}, ["unknown column", 'Did you mean "deadline"']),
        ({"orders": "product,due,Due date\nA,1,2"}, ['"due" gives the same key']),
        ({"orders": "due,weight\n1,2"}, ['"product" is missing']),
        ({"orders": "A,1\nB,2"}, ["Add a header row"]),
        ({"orders": ""}, ["orders.csv", "empty"]),
        ({"orders": 'product,note\nA,"ask\nB,ok'}, ["row 2", "not closed"]),
        ({"routes": ROUTE + "C,r1,1"}, ['row 4, column "unit"', '"r1" differs only in letter case from "R1"']),
        ({"routes": ROUTE + "a,R1,1"}, ["row 4", '"a" differs only in letter case from "A"']),
        ({"routes": ROUTE + "C,R1,1,5"}, ["row 4", "more cells than the header"]),
        ({"routes": "product,unit,time,cost\nA,R1,1,\nB,R1,1,5,"}, ["row 3", "more cells than the header"]),
        ({"routes": ROUTE + "C,R1,-2"}, ['row 4, column "time"', "negative"]),
        ({"routes": ROUTE + "C,R1,2 kg"}, ['"2 kg" is not a number']),
        ({"routes": ROUTE + "C,R1,"}, ["row 4", "how long this stage takes"]),
        ({"routes": ROUTE + "C,,3"}, ['row 4, column "unit"', "empty"]),
        ({"routes": "product;unit;time\nA;R1;1.250"}, ['"1.250" is ambiguous', "1.25 or 1250"]),
        ({"routes": "product,unit,time (shifts)\nA,R1,1"}, ['"shifts" cannot be turned into "h"']),
        ({"routes": "product,stage,unit,time\nA,1,R1,1\nA,1,R1,2"}, ["row 3", '"R1" has a row already']),
        ({"routes": "product,unit,time,time max\nA,R1,1,2"}, ["row 2", "Keep one"]),
        ({"products": "product,price\nAA,1"}, ["products.csv, row 2", 'no row for "AA"', 'Did you mean "A"']),
        ({"changeovers": ",A,b\nA,,1"}, ['column "b"', 'Did you mean "B"']),
        ({"changeovers": ",a,b\nA,,1"}, ['column "a"', 'Did you mean "A"']),
        ({"changeovers": ",A,B\nC,,1"}, ["row 2", 'nothing named "C"']),
        ({"changeovers": ",A,B\nA,,x"}, ['row 2, column "B"', '"x" is not a number']),
        ({"changeovers": "to/from,A,B\nA,,1"}, ["from row to column"]),
        ({"changeovers": "from,to,time\nA,B,1\nA,B,2"}, ["row 3", "another time from A to B"]),
        ({"changeovers": "from,to,time\nA,B,-1"}, ['row 2, column "time"', "negative"]),
        ({"units": "unit,closed from,closed until\nR1,5,"}, ['column "closed until"', "empty"]),
    ],
)
def test_what_cannot_be_read_for_sure_is_refused_at_its_cell(tmp_path, tables, words):
    with pytest.raises(ds.InputError) as caught:
        ds.load(with_tables(tmp_path, **({"routes": ROUTE} | tables)))
    assert all(word in str(caught.value) for word in words), caught.value


@pytest.mark.parametrize(
    ("sheets", "words"),
    [
        ({"orders": [["product", "due"], ["A", "=1+1"]]}, ['sheet "orders", row 2, column "due"', "no stored value"]),
        ({"orders": [["product", "due"], ["A", "#N/A"]]}, ["shows the error #N/A"]),
        ({"orders": [["product", "weight"], ["A", datetime(2027, 5, 1)]]}, ["has made a date"]),
        ({"ordres": [["product"], ["A"]]}, ['Did you mean "orders"']),
        ({"changeovers R1": [[None, "A"], ["A", 1]]}, ["unknown sheet"]),
        ({"plant": [["shifts", "Mon", "Sat"]]}, ["column C is not read"]),
        ({"plant": [["horizont", 5]]}, ['sheet "plant", row 1', 'Did you mean "horizon"']),
        ({"plant": [["storage", "none"]]}, ["row 1 (storage)", "not a choice"]),
    ],
)
def test_a_bad_workbook_is_refused_at_its_cell(tmp_path, sheets, words):
    path = as_workbook(tmp_path / "plant.xlsx", {"routes": [["product", "unit", "time"], ["A", "R1", 1]]} | sheets)
    with pytest.raises(ds.InputError) as caught:
        ds.load(path)
    assert all(word in str(caught.value) for word in words), caught.value


def test_a_list_of_units_in_one_cell_is_pointed_out(tmp_path):
    with pytest.warns(ds.InputWarning, match="read as one unit"):
        ds.load(with_tables(tmp_path, routes='product,unit,time\nA,"R1, R2",1'))


def test_a_merged_cell_counts_in_all_that_it_covers(tmp_path):
    sheets = {
        "routes": [
            ["product"],
            ["product", "stage", "unit", "time"],
            ["A", 1, "R1", 2],
            [None, None, "R2"],
            ["B", 1, "R1", 3],
        ],
        "orders": [["product", "deadline"], ["A", 4], ["B"]],
        "changeovers": [["unit", "from", "A", "B"], ["R1", "A", 5], [None, "B", 1]],
    }
    merged = [*(("routes", cells) for cells in ("A1:D1", "A3:A4", "B3:B4", "D3:D4")), ("orders", "B2:B3")]
    merged += [("changeovers", "A2:A3"), ("changeovers", "C2:D2")]
    plant = ds.load(as_workbook(tmp_path / "plant.xlsx", sheets, merged))
    assert [{unit: step.shortest for unit, step in stage.items()} for stage in plant.route("A")] == [{"R1": 2, "R2": 2}]
    assert [order.deadline for order in plant.orders] == [4, 4]
    times = {pair: way.time for pair, (way,) in plant.changeover_table().listed("R1").items()}
    assert (times, plant.changeover_table().listed("R2")) == ({("A", "A"): 5, ("A", "B"): 5, ("B", "A"): 1}, {})


def test_headings_and_cells_as_planners_write_them(tmp_path):
    sheets = {
        "plant": [["key", "value", "unit"], ["horizon", 5, "days"]],
        "routes": [["product", "unit", "time (hh:mm)", "setup (in min.)", "cost"], [7, "R1", 26 / 24, 30, "-"]],
        "products": [["product", "demand (max)", "batches (max)"], ["0007", 3, 9]],
        "orders": [["product", "# batches"], ["0007", 4]],
    }
    book = openpyxl.load_workbook(path := as_workbook(tmp_path / "plant.xlsx", sheets))
    book["routes"]["A2"].number_format, book["routes"]["C2"].number_format = "0000", "h:mm"
    book.save(path)
    plant = ds.load(path)
    step, demand = plant.route("0007")[0]["R1"], plant.products["0007"].demand
    assert (plant.horizon, step.shortest, step.setup, demand.min, demand.max) == (120, 26, 0.5, None, 3)
    assert plant.batch_ranges() == {"0007": (4, 9)}


def test_totals_and_hidden_rows_are_pointed_out(tmp_path):
    routes = [["product", "unit", "time"], ["A", "R1", 2], [None, "R2", 3], [None, "Total", 5]]
    book = openpyxl.load_workbook(path := as_workbook(tmp_path / "plant.xlsx", {"routes": routes}))
    book["routes"].row_dimensions[3].hidden = True
    book.save(path)
    with pytest.warns(ds.InputWarning) as said:
        assert ds.load(path).unit_names() == ["R1", "R2"]
    assert ["hidden rows" in str(said[0].message), "row 4 is taken for a row of totals" in str(said[1].message)] == [
        True
    ] * 2
