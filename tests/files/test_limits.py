"""Past a limit, the refusal is clear and takes little memory."""

import struct
import tracemalloc
import zipfile

import pytest

import dynsched as ds
from files.samples import as_workbook, with_tables

ROUTE = '[products.A]\nstages = [{ unit = "R1", time = 1 }]\n'
CONTROL = 'kind = "control"\nmaximize = "x"\n[process]\nduration = 1\nstates.x = {{ initial = 0, rate = "{}" }}\n'
NETWORK = """kind = "network"\nmaterials = {{ F.unlimited = true, P = {{ price = 1, demand = {} }} }}
tasks.make = {{ inputs.F = 1, outputs.P = 1, unit = "R", time = 1, size.max = 1 }}\n"""
MANY = "".join(f'[products.P{n}]\nstages = [{{ unit = "R1", time = 1 }}]\nbatches = 90000\n' for n in range(50))
SHEET = "xl/worksheets/sheet1.xml"


def refusal(path, **options):
    """The message, provided that it came with under 100 MB."""
    tracemalloc.start()
    try:
        with pytest.raises(ds.InputError) as caught:
            ds.solve(ds.load(path), time_limit=20, **options)
        assert tracemalloc.get_traced_memory()[1] < 100 * 2**20
    finally:
        tracemalloc.stop()
    return str(caught.value)


@pytest.fixture(scope="module", autouse=True)
def _engines_loaded():
    """Tracing the imports would only be slow."""
    for name in ("swap", "due-dates", "competitive"):
        ds.solve(ds.example(name), time_limit=0.01)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CONTROL.format("9^9^9^9"), "no finite, real value"),
        (CONTROL.format("(" * 5000 + "1" + ")" * 5000), "nested over 60"),
        (CONTROL.format("x" + "+x" * 5000), "chains over 250"),
        (CONTROL.format("0." + "1" * 20_000), "over 20000 characters"),
        (CONTROL.format("__import__('os').system('touch ran')"), 'no function is named "__import__"'),
        (CONTROL.format("u") + "controls.u.moves = 1000000000", "2000 or fewer"),
        (ROUTE + "batches = 1000000000", "over 100000 batches"),
        (ROUTE + "demand = 1e300", "over 100000 batches"),
        (ROUTE + '[[orders]]\nproduct = "A"\nbatches = 1000000000', "over 100000 batches"),
        ("horizon = 1e12\n" + ROUTE + "price = 1\nbatches.max = 1000000000", "100000"),
        (ROUTE.replace("time = 1", "time = 1e308") + "batches = 2", "too large to compute with"),
        (MANY, "over 100000 batches"),
        ("horizon = 1e9\nstep = 1\n" + NETWORK.format(0), "over 5000 steps"),
        ('objective = "makespan"\n' + NETWORK.format(1e9), "100000 batches"),
        ("horizon = 1e9\n" + NETWORK.format(0), "100000 batches"),
        ('horizon = 1e9\nstart = 2027-03-01\nshifts = "Mon"\n' + ROUTE, "520 weeks"),
        ('kind = "planning"\nperiods = 1000000000\nperiod_length = 1\nproducts.A.rate.L = 1', "at most 1000 periods"),
        ("a" + ".a" * 100_000 + " = 1", "nested over 40"),
        ("#" * (21 * 2**20), "larger than 20 MB"),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_a_problem_beyond_a_limit(tmp_path, monkeypatch, text, words):
    monkeypatch.chdir(tmp_path)
    assert words in refusal(with_tables(tmp_path, text))
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("option", ["elements", "points", "starts", "pieces", "threads"])
def test_an_option_beyond_its_limit(tmp_path, option):
    assert refusal(with_tables(tmp_path, CONTROL.format("1")), **{option: 10**9}).startswith(option)


def with_sheet(folder, pieces):
    """A workbook whose routes are this XML."""
    plain = as_workbook(folder / "plain.xlsx", {"routes": [["product"]]})
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(folder / "plant.xlsx", "w", zipfile.ZIP_DEFLATED) as book:
        with book.open(SHEET, "w") as sheet:
            for piece in pieces:
                sheet.write(piece)
        for name in set(source.namelist()) - {SHEET}:
            book.writestr(name, source.read(name))
    return folder / "plant.xlsx"


def worksheet(rows):
    space = b"http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    return b'<worksheet xmlns="%s"><sheetData>%s</sheetData></worksheet>' % (space, rows)


def test_a_workbook_that_unpacks_to_too_much_whether_or_not_it_says_so(tmp_path):
    path = with_sheet(tmp_path, [b" " * 2**20] * 150)
    assert "unpacks to over 50 MB" in refusal(path)
    path.write_bytes(path.read_bytes().replace(struct.pack("<I", 150 * 2**20), struct.pack("<I", 1000)))
    assert "damaged" in refusal(path)


def test_a_workbook_with_entities_that_multiply(tmp_path):
    entities = b'<!ENTITY e0 "ha">' + b"".join(b'<!ENTITY e%d "%s">' % (n + 1, b"&e%d;" % n * 10) for n in range(10))
    cell = b'<row><c t="inlineStr"><is><t>&e10;</t></is></c></row>'
    assert "damaged" in refusal(with_sheet(tmp_path, [b"<!DOCTYPE d [%s]>" % entities, worksheet(cell)]))


@pytest.mark.parametrize(
    "rows", [b'<row r="999999999999"><c><v>1</v></c></row>', b'<row><c r="XFD1"><v>1</v></c></row>' * 1000], ids=len
)
def test_a_small_sheet_that_spans_too_much(tmp_path, monkeypatch, rows):
    monkeypatch.setattr("dynsched.files.spreadsheets.sheets.MAX_CELLS", 50_000)
    assert "or 50000 cells" in refusal(with_sheet(tmp_path, [worksheet(rows)]))


def test_one_table_that_is_named_again_and_again(tmp_path):
    (tmp_path / "o.csv").write_text("product\nA")
    assert "at most 1000 tables" in refusal(with_tables(tmp_path, f"orders = {['o.csv'] * 5000}\n{ROUTE}"))
