"""What planners put in their tables is read as they mean it, or they are told. Time 0 is Monday 1 March, 06:00."""

import pytest

import dynsched as ds
from files.samples import HEAD, with_tables

pytestmark = pytest.mark.filterwarnings("error::dynsched.InputWarning")
ROUTES = "product,unit,time\nA,mixer,3\nA,filler,1\nB,mixer,2\nB,filler,1\n"


def load(folder, head="", **tables):
    return ds.load(with_tables(folder, HEAD + head, **({"routes": ROUTES} | tables)))


def route(plant, product="A"):
    return [{unit: step.setup + step.shortest for unit, step in stage.items()} for stage in plant.route(product)]


@pytest.mark.parametrize(
    "routes",
    [
        "Job,Operation,Machine,Processing time\nA,Op20,filler,1\nA,Op10,mixer,3",
        "Item No.,Op,Work centre,Run time (min),Set-up time\nA,0010,mixer,150,0.5\nA,0020,filler,60,",
        "product,unit,Minutes\nA,mixer,180\nA,filler,60",
        "product,unit,time in minutes,setup_min\nA,mixer,170,10\nA,filler,60,",
        "product,unit,time\nA,mixer,180 min\nA,filler,1h00",
        "product,unit,time,setup\n,,min,[h]\nA,mixer,120,1\nA,filler,60,",
        'Product,Unit,"Duration, minutes",\n,,time,setup\nA,mixer,150,30\nA,filler,60,',
        "product,unit,time,\n,,min,max\nA,mixer,3,4\nA,filler,1,2",
        "product,unit,time\nA,mixer,3\nproduct,unit,time\nA,filler,1",
        "product,unit,time\nA,mixer,3\n\nunit,product,time (min)\nfiller,A,60",
        "Plan for the next 5 days\nPrinted,2027-02-26\nproduct,unit,time\nA,mixer,3\nA,filler,1",
        "product,unit,time (mm:ss)\nA,mixer,180:00\nA,filler,60:00",
        'product,unit,time\nA,mixer,3\n"""",filler,1',
        "|product|unit|time|\n------\n|A|mixer|3|\n|A|filler|1|\n------",
        "Routes,,Page 1\nproduct,unit,time\nA,mixer,3\nRoutes,,Page 2\nproduct,unit,time\nA,filler,1",
        "A\nproduct,unit,time\nA,mixer,3\nproduct,unit,time\nA,filler,1",
        "product,mixer,mill,dryer,filler\nA,3,,0,1\nB,-,2,2,",
        "Job (min);mixer;filler (h);note\nA;180;1;new",
    ],
)
def test_routes_in_any_form(tmp_path, routes):
    assert route(load(tmp_path, routes=routes)) == [{"mixer": 3}, {"filler": 1}]


def test_a_stage_that_comes_again_on_its_unit_is_a_further_one(tmp_path):
    plant = load(tmp_path, routes="product,stage,unit,time\nA,mix,M,3\nA,mill,L,4\nA,mix,M,1")
    assert route(plant) == [{"M": 3}, {"L": 4}, {"M": 1}]


@pytest.mark.parametrize(
    "matrix",
    [
        "from,A,B\nA,x,0.5\nB,3,X",
        "from,A,B,C\nA,,0.5,1\nB,3,,1\nC,1,1,",
        ",From,\n,A,B\nA,,3\nB,0.5,",
        ",Previous product,\nNext product,A,B\nA,,3\nB,0.5,",
        ",,A,B\nTo,A,,3\n,B,0.5,",
        ",,To,\n,,A,B\nFrom,A,,0.5\n,B,3,",
        "From,To,\n,A,B\nA,,0.5\nB,3,",
        "To,A,B\nFrom,,\nA,,0.5\nB,3,",
        "To \\ From,A,B\nA,,3\nB,0.5,",
        "From \\ To (min),A,B\nA,,30\nB,180,",
        "From → To,A,B\nA,,0.5\nB,3,",
        "From → / To ↓,A,B\nA,,3\nB,0.5,",
        "Read from column to row\n,A,B\nA,,3\nB,0.5,",
        "Read from row to column\n,A,B\nA,,0.5\nB,3,",
        ",A,B\nA,,3\nB,0.5,\n\nRead from column to row",
        "To,From,From\nTo,A,B\nA,,3\nB,0.5,",
        "Up to date\n,A,B\nA,,0.5\nB,3,",
        "Machine,From product,To product,Changeover time (min)\nmixer,A,B,30\nmixer,B,A,180",
    ],
)
def test_changeovers_in_any_form(tmp_path, matrix):
    listed = load(tmp_path, changeovers=matrix).changeover_table().listed("mixer")
    assert {pair: way.time for pair, (way,) in listed.items()} == {("A", "B"): 0.5, ("B", "A"): 3}


@pytest.mark.parametrize(
    "orders",
    [
        "order,product,due\n1,A,10\n\norder,product,batches,due\n2,B,3,20",
        "Order No,Item,Batches,Delivery date\n1,A,,01.03.27 16.00\n2,B,3,2-Mar-27 2:00",
        "Order,Item,Batches,Due date,Due time\n1,A,,1st March 2027,16:00\n2,B,3,2027-03-02,2:00",
        "Job,Article,Batches,Due\n1,A,1,10\n2,B,3,20",
    ],
)
def test_orders_in_any_form(tmp_path, orders):
    read = [(each.name, each.product, each.batches, each.due) for each in load(tmp_path, orders=orders).orders]
    assert read == [("1", "A", 1, 10), ("2", "B", 3, 20)]


def test_a_table_maps_its_own_headings(tmp_path):
    (tmp_path / "plan.csv").write_text("Artikel;Anlage;Dauer;Rüsten (min);Kunde\nA;mixer;150;30;Nord", "utf-8")
    columns = '{ artikel = "product", Anlage = "unit", Dauer = "time (min)", "Rüsten" = "setup" }'
    path = with_tables(tmp_path, f'routes = {{ file = "plan.csv", ignore = "Kunde", columns = {columns} }}')
    assert route(ds.load(path)) == [{"mixer": 3}]
    with pytest.raises(ds.InputError, match=r'routes\.columns\.unit: .*Write "Anlage" = "unit"'):
        ds.load(with_tables(tmp_path, 'routes = { file = "plan.csv", columns = { unit = "Anlage" } }'))


def test_products_with_a_currency_and_a_range_under_one_heading(tmp_path):
    (product, _) = load(tmp_path, products="Product;Batches;;Price\n;Min;Max;EUR\nA;1;4;1.250,50 €").products.values()
    assert (product.batches.min, product.batches.max, product.price) == (1, 4, 1250.5)


def test_a_name_with_the_word_total_is_no_total(tmp_path):
    routes = "product,unit,time\nCare,mixer,3\nTotal Care,mixer,3"
    assert len(load(tmp_path, routes=routes, orders="product,batches\nCare,1\nTotal Care,1").orders) == 2


@pytest.mark.parametrize("label", ["Total A,A", ",A Total", "Subtotal,", "*,A", "Result,A"])
def test_a_subtotal_is_no_order(tmp_path, label):
    with pytest.warns(ds.InputWarning, match="row 4 is taken for a row of totals"):
        plant = load(tmp_path, orders=f"order,product,batches,due\n1,A,2,9\n2,A,1,9\n{label},3,\n3,B,1,9")
    assert [order.name for order in plant.orders] == ["1", "2", "3"]


STAGES = "product,stage,unit,time\n"
DUE = "product,due\n"


@pytest.mark.parametrize(
    ("head", "tables", "words"),
    [
        ("", {"orders": "product;due\nA;14.03\nB;2.04"}, "row 2.*stands for 2027-03-14"),
        ("", {"orders": DUE + "A,270302"}, "stands for 2027-03-02"),
        ("", {"orders": DUE + "A,02032027"}, "stands for 2027-03-02"),
        ('time_unit = "min"', {"orders": DUE + "A,46450"}, "stands for 2027-03-04"),
        ("horizon = 120", {"orders": DUE + "A,2027-03-02\nB,2028-03-02"}, "row 3.*367 days after the start"),
        ("", {"orders": DUE + "A,2026-03-02"}, "364 days before the start"),
        ("", {"orders": "product,release\nA,1900-01-01"}, "days before the start"),
        ("units.mixer.closed = [[2026-03-02, 2026-03-03]]", {}, r"closed\[1\]: .*before the start"),
        ("", {"orders": "order,product,due\n7,A,9\n7,B,9\n7,A,9"}, r"row 4: order 7 \(A\) is listed twice"),
        ("", {"orders": "product,weight (kg)\nA,2000"}, "no mass"),
        ("", {"orders": "product,batches (t)\nA,2"}, "no amount"),
        ("", {"orders": "1,A,10\norder,product,due\n2,B,20"}, "row 1: this looks like data"),
        ("", {"orders": DUE + "A,9\n\nCancelled\n" + DUE + "B,9"}, '"Cancelled" is taken for the title'),
        ("", {"orders": "Due in days\n" + DUE + "A,9"}, "read in h"),
        ("", {"orders": "order,product,batches\n1,A,1\n2,A,2\n,A,3"}, "row 4: this adds up the rows above"),
        ("", {"orders": "product,due (UTC)\nA,2027-03-02"}, "end each in Z"),
        ("", {"orders": "product,due (week)\nA,10"}, "weeks of the calendar"),
        ("", {"routes": ROUTES + "\nPrinted by planning"}, "row 7: .*taken for a note"),
        ("", {"routes": "product,unit,time\nA,R1/R2,3"}, "read as one unit"),
        ("", {"routes": "product,unit,time\nA,MIN,90"}, "read as the equipment"),
        ("", {"changeovers": ",A,B\nA,,1\n\nValid for the mixer"}, 'names "mixer"'),
        ("", {"changeovers": "Changeover cost\n,A,B\nA,,100"}, "read as times"),
        ("", {"changeovers": "from,to,time\nA,B,1\nA,Z,1"}, 'does not make "Z"'),
        ("", {"products": "product,amount (kg),price (EUR/t)\nA,500,900"}, "amounts are not converted"),
        ("", {"routes": "product,unit,time,cost (EUR/h)\nA,R,2,30"}, "the whole cost"),
        ("", {"routes": "Zeiten in Minuten\nproduct,unit,time\nA,R,180"}, "read in h"),
        ("horizon = 120", {"routes": "product,unit,time\nA,R,180"}, "row 2: this takes 180 h, more than the horizon"),
        ("", {"routes": "product,unit,time\nA,Mixer 1,3\nB,Mixer  1,2"}, "row 3.*count as two units"),
        ("", {"routes": "product,unit,time\nA,R-01,3\nB,R1,2"}, "count as two units"),
        ("", {"routes": STAGES + "A,mix,M1,3\nA,mill,L,4\nA,mix,M2,1"}, "row 4.*read as an alternative"),
        ("", {"routes": STAGES + "A,20 fill,F,1\nA,10 mix,M,3"}, '"10 mix" runs after "20 fill"'),
        ("", {"routes": "product,Mixer 1,Mixer 2,Filler\nA,3,4,1"}, 'pass "Mixer 1" and then "Mixer 2"'),
        ("", {"changeovers": "unit,from,A,B\nmixer,A,,0.5\n,B,3,"}, "row 3: this row names no unit"),
        ("", {"changeovers": "unit,from,to,time\nmixer,A,B,1\n,B,A,3"}, "row 3: this row names no unit"),
        ("", {"changeovers": "Cleaning of the mixer\n,A,B\nA,,1"}, 'the title names "mixer"'),
        ("", {"changeovers": ",Before,\n,A,B\nA,,1"}, "read from row to column"),
        ("", {"changeovers": ",A,C\nA,,1\nC,1,"}, 'does not make "C".*lacks "B"'),
        ("", {"changeovers": "from,to,time\nA,B,1\nA,C,1\nC,A,1"}, 'does not make "C"'),
        ("horizon = 120", {"units": "unit,shifts\nmixer,Mon-Fri 9-5"}, "lasts 20 hours.*17:00"),
        ('horizon = 120\nshifts = ["Mon-Fri 6-12", "13-17"]', {}, "holds on all seven"),
    ],
)
def test_what_is_doubtful_gets_a_warning(tmp_path, head, tables, words):
    with pytest.warns(ds.InputWarning, match=words):
        load(tmp_path, head, **tables)


@pytest.mark.parametrize(
    ("head", "tables"),
    [
        ("", {"orders": DUE + "A,14.03\nB,16"}),
        ("horizon = 120", {"orders": DUE + "A,2026-12-01\nB,2027-07-01"}),
        ("", {"routes": "product,unit,time\nA,R1-1,3\nB,R11,2\nC,R1.01,1\nD,R1.1,1"}),
        ("", {"routes": "product,M1,M2,M3\nA,3,4,1"}),
        ("", {"changeovers": "unit,from,A,B\n,B,3,\nmixer,A,,0.5"}),
        ('horizon = 120\nshifts = ["Mon-Thu 18-6", "Fri 06:00-06:00"]', {}),
    ],
)
def test_what_is_ordinary_gets_none(tmp_path, recwarn, head, tables):
    load(tmp_path, head, **tables)
    assert [str(each.message) for each in recwarn if each.category is ds.InputWarning] == []


def test_offsets_that_change_call_for_a_zone(tmp_path):
    head = 'start = 2027-03-26T06:00:00+01:00\nhorizon = 2027-03-31T06:00:00+02:00\nshifts = "Mon-Fri 6-14"'
    with pytest.warns(ds.InputWarning, match="horizon: .*timezone = "):
        ds.load(with_tables(tmp_path, head, routes=ROUTES))


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"routes": "All times in mins\n" + ROUTES}, "would be read in h"),
        ({"changeovers": "Changeover minutes,,\nfrom,A,B\nA,,30"}, "would be read in h"),
        ({"changeovers": ",,From,\n,,A,B\nFrom,A,,1"}, "contradict each other"),
        ({"changeovers": ",A,B\nA,,x"}, 'write "forbidden"'),
        ({"routes": "product,unit,time\nprimer,M,1\nB,M,1", "changeovers": ",B,primr\nB,,1\nprimr,1,"}, '"primer"'),
        ({"routes": "product,mixer,filler,Total\nA,3,1,4"}, 'column "Total".*seems to be none'),
        ({"routes": "product,mixer,price\nA,3,1"}, 'column "price".*seems to be none'),
        ({"routes": "No.,product,mixer\n1,A,3"}, 'column "No.".*seems to be none'),
        ({"changeovers": ",A,B\nA,,60\n\nAll times in minutes"}, "would be read in h"),
        ({"changeovers": "M1\nfrom,A,B\nA,,1\n\nM2\nfrom,A,B\nA,,2"}, "row 6: a second matrix"),
        ({"routes": "product,unit,time\nprimer,M,1", "changeovers": "from,to,time\nprimr,primer,1"}, 'mean "primer"'),
        ({"orders": DUE + "A,2027-03-02 14:00 CET"}, "UTC offset"),
        ({"orders": "product,due date,due time\nA,2027-03-02,soon"}, "not a day and an hour"),
        ({"orders": DUE + "A,14h30"}, "gives no day"),
    ],
)
def test_what_cannot_be_told_is_refused(tmp_path, tables, words):
    with pytest.raises(ds.InputError, match=words):
        load(tmp_path, **tables)


def places_of_faults(folder, **tables):
    with pytest.raises(ds.InputError) as caught:
        load(folder, **tables)
    return {fault.place[0] for fault in caught.value.faults}


def test_one_run_tells_every_unknown_column(tmp_path):
    orders = "Order No,Customer,Item,Product,Qty,Delivery date,Status\n1,N,x,A,2,2027-03-03,open"
    columns = {f'orders.csv, row 1, column "{name}"' for name in ("Customer", "Item", "Qty", "Status")}
    assert places_of_faults(tmp_path, orders=orders) == {"orders.csv", *columns}


def test_one_run_tells_the_faults_of_every_table_and_none_that_follow(tmp_path):
    tables = {
        "routes": ROUTES + "C,mixer,long\nD,mixer,",
        "orders": "product,batches,due\nA,1.5,\nE,1,\nB,1,03/04/2027",
        "changeovers": ",A,B\nA,,soon\nF,1,",
    }
    assert places_of_faults(tmp_path, **tables) == {
        'routes.csv, row 6, column "time"',
        "routes.csv, row 7",
        'orders.csv, row 2, column "batches"',
        'orders.csv, row 3, column "product"',
        'orders.csv, row 4, column "due"',
        'changeovers.csv, row 2, column "B"',
        "changeovers.csv, row 3",
    }


def test_a_column_that_is_wrong_throughout_hides_no_other_fault(tmp_path):
    with pytest.raises(ds.InputError, match=r'(?s)96 further rows.*no product is named "E"'):
        load(tmp_path, orders=DUE + "A,soon\n" * 100 + "E,1")


@pytest.mark.parametrize("name", ["plant.ods", "plant.toml"])
def test_an_ods_file_gets_its_advice(tmp_path, name):
    (tmp_path / "plant.ods").write_bytes(b"PK")
    (tmp_path / "plant.toml").write_text('routes = "plant.ods"')
    with pytest.raises(ds.InputError, match=r"format \.ods cannot be read.*\(\.xlsx\)"):
        ds.load(tmp_path / name)


def test_the_further_rules_in_tables(tmp_path):
    plant = load(
        tmp_path,
        routes="product,stage,unit,time,min wait (min),same unit as\n"
        "A,10,R1,1,90,\nA,10,R2,1,90,\nA,20,filter,1,,\nA,30,R1,1,,10\nA,30,R2,1,,\n"
        "B,react,R1,1,,\nB,wash,R1,1,,React",
        orders='order,product,amount,due,late cost (EUR/day),after,batches\n7,A,2.5,9,96,\n8,A,,,,7,1\n9,B,,,,"7, 8",1',
        products="product,amount\nA,1\nB,1",
        units="unit,clean every,clean time (min),clean cost\nR1,4,120,30",
    )
    assert [stage.same_unit_as for each in plant.products.values() for stage in each.stages] == [None, None, 1, None, 1]
    assert plant.route("A")[0]["R2"].min_wait == 1.5
    assert [(order.amount, order.late_cost, order.after) for order in plant.orders] == [
        (2.5, 4, []),
        (None, 0, ["7"]),
        (None, 0, ["7", "8"]),
    ]
    assert plant.units["R1"].clean.model_dump() == {"every": 4, "time": 2, "cost": 30}


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"orders": "product,amount (EUR)\nA,1"}, "read as a quantity"),
        ({"orders": "product,amount\nA,1\nB,"}, "no amount"),
        ({"orders": "product,amount (t)\nA,3", "products": "product,amount (kg)\nA,500"}, "not converted"),
    ],
)
def test_an_ordered_amount_in_another_unit_gets_a_warning(tmp_path, tables, words):
    with pytest.warns(ds.InputWarning, match=words):
        load(tmp_path, **tables)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"orders": "product,due,late cost (EUR/kg)\nA,3,1"}, 'not for each "kg"'),
        ({"units": "unit,clean every (h),clean time\nmixer,8,1"}, "counts batches"),
        ({"units": "unit,clean every,clean time\nmixer,8 h,1"}, "counts batches"),
        ({"routes": "product,stage,unit,time,same unit as\nA,10,R1,1,20\nA,20,R1,1,"}, "no stage before this one"),
    ],
)
def test_a_further_rule_that_cannot_be_meant_is_refused(tmp_path, tables, words):
    with pytest.raises(ds.InputError, match=words):
        load(tmp_path, **tables)


def test_a_matrix_whose_cells_repeat_is_read_cell_by_cell(tmp_path):
    names = "ABCDE"
    times = {(a, b): (3 * i + j) % 4 for i, a in enumerate(names) for j, b in enumerate(names) if a != b}
    rows = [",".join([a, *(str(times.get((a, b), "")) for b in names)]) for a in names]
    routes = "product,unit,time\n" + "\n".join(f"{name},mixer,1" for name in names)
    table = load(tmp_path, routes=routes, changeovers="\n".join(["from/to,A,B,C,D,E", *rows])).changeover_table()
    assert {pair: table.cleanings("mixer", *pair)[0].time for pair in times} == times
