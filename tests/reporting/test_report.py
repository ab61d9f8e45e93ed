"""The HTML report, in headless Chromium."""

import os
import re
import shutil
from itertools import combinations, pairwise
from pathlib import Path

import numpy as np
import pytest
from folders import FORMAT_1
from reporting import phased
from reporting.drawing_power import two_units
from scheduling.sequential.handmade import batch, plant, result, stage, task

import dynsched as ds
from dynsched.reporting.colours import distinct_colours

STORED = FORMAT_1
SPAN = "shape => [shape.getBBox().x, shape.getBBox().width]"
HOSTILE = "</script><img src=x onerror=window.broken=1> {{ 7*7 }} $x^$ [red]&amp;"


@pytest.fixture(scope="module")
def browser():
    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not os.environ.get("CI"):  # there, a missing browser is a failure
        pytest.importorskip("playwright")
        if chromium is None:
            pytest.skip("needs Chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a result's report offline. The page may raise no error, and ask for nothing but itself."""
    context = browser.new_context(offline=True, viewport={"width": 1300, "height": 900}, timezone_id="Asia/Tokyo")
    page, complaints = context.new_page(), []
    page.on("pageerror", complaints.append)
    page.on("console", lambda message: complaints.append(message.text))
    page.on("request", lambda request: request.url.endswith("report.html") or complaints.append(request.url))

    def open_report(answer):
        answer.report(tmp_path / "report.html")
        page.goto((tmp_path / "report.html").as_uri())
        settle(page)
        return page

    yield open_report
    context.close()
    assert complaints == []


def settle(page):
    page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")


def labels(page):
    settle(page)
    return page.locator("#gantt text").all_text_contents()


def rows(page, section):
    cells = page.eval_on_selector_all(
        f"#{section} tbody tr", "rows => rows.map(r => [...r.cells].map(c => c.innerText))"
    )
    return [[cell for cell in row if cell] for row in cells]


def point_at(page, label):
    box = page.locator("#gantt text", has_text=re.compile(f"^{re.escape(label)}$")).first.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)


def two_batches(name="A", **keys):
    """U1 works from 0 to 2 and from 3 to 5, with a cleaning between. U2 works from 2 to 3 and from 5 to 6."""
    problem = ds.SequentialPlant(
        products={
            name: {
                "price": 10,
                "cost": 1,
                "demand": {"min": 3, "penalty": 4},
                "stages": [stage("U1", 2, cost=0.5), stage("U2", 1)],
            }
        },
        changeovers=[{"unit": "U1", "time": {name: {name: 1}}, "cost": {name: {name: 2}}}],
        orders=[{"product": name, "due": 2.5, "name": "rush"}],
        **keys,
    )
    cleaned = task("U1", 3, 5) | {"changeover": {"start": 2, "end": 3}}
    batches = [
        {"id": "first", "product": name, "amount": 1, "order": 0, "tasks": [task("U1", 0, 2), task("U2", 2, 3)]},
        {"id": "second", "product": name, "amount": 1, "tasks": [cleaned, task("U2", 5, 6)]},
    ]
    return ds.Result(status="feasible", objective=20 - 2 - 1 - 2 - 4, problem=problem, batches=batches)


def test_the_figures_are_those_counted_by_hand(opened):
    page = opened(two_batches())
    money = [["sales", "20"], ["batches", "-2"], ["stages", "-1"], ["changeovers", "-2"], ["penalties", "-4"]]
    assert rows(page, "money") == money
    assert page.inner_text("#money tfoot").split() == ["profit", "11"]
    assert rows(page, "utilisation") == [["U1", "83 %"], ["U2", "33 %"]]
    assert rows(page, "demand") == [["A", "3", "2", "1"]]
    assert rows(page, "orders") == [["rush (A)", "2.5", "3.0", "0.5"]]
    headline = " ".join(page.inner_text("#figures").split())
    assert all(words in headline for words in ("profit 11", "bottleneck U1", "passed", "demand met 0 of 1"))


def test_a_load_is_drawn_under_its_bar_at_any_zoom(opened):
    page = opened(two_units())
    assert rows(page, "resources") == [["power", "10 kWh", "5 kW", "55"]]
    assert rows(page, "money") == [["sales", "80"], ["bill for power", "-55"]]
    for _ in range(2):
        bar = page.locator('#gantt [data-activity="processing"]').first.bounding_box()
        corners = page.eval_on_selector(
            '#loads [data-unit="UA"]',
            "band => [...band.points].map(point => point.matrixTransform(band.getScreenCTM()).x)",
        )
        assert min(abs(x - bar["x"] - bar["width"]) for x in corners) < 2
        page.click("#zoom-in")
        settle(page)
    page.click("#zoom-all")
    settle(page)
    bar, chart = (page.locator(each).last.bounding_box() for each in ("#gantt [data-activity]", "#loads figure > svg"))
    page.mouse.move(bar["x"] + bar["width"] / 4, chart["y"] + 50)
    lines = page.inner_text("#tooltip").splitlines()
    assert [lines[0], *lines[2:]] == ["power: 5 kW", "UA: 3 kW", "UB: 2 kW", "limit 6 kW", "price -1"]


def test_closed_time_is_not_spare_time(opened):
    page = opened(two_batches(units={"U2": {"closed": [[0, 2], [3, 5]]}}))
    assert rows(page, "utilisation") == [["U1", "83 %"], ["U2", "100 %"]]
    assert page.locator(".bottleneck th").all_inner_texts() == ["U2"]


def test_a_bar_tells_its_times_as_dates_whatever_the_readers_zone(opened):
    page = opened(two_batches(start="2027-03-01 22:00"))
    assert "Tue 2 Mar" in labels(page)
    point_at(page, "second")
    tooltip = page.inner_text("#tooltip")
    assert all(words in tooltip for words in ("second", "processing on U1, 2 h", "from Tue 2 Mar 2027, 01:00"))
    page.mouse.move(5, 5)
    assert page.is_hidden("#tooltip")


def test_an_edited_result_is_not_reported_as_verified(opened):
    page = opened(two_batches().replace(objective=99, verification={"ok": True}))
    assert "FAILED" in page.inner_text("#figures")
    assert "recomputes to 11" in page.inner_text("#verification")


def test_names_stay_text(opened):
    answer = two_batches(HOSTILE)
    page = opened(answer.replace(problem=answer.problem.replace(name=HOSTILE, time_unit=HOSTILE)))
    point_at(page, "first")
    assert all(HOSTILE in page.inner_text(part) for part in ("h1", "#legend", "#demand", "#tooltip"))
    assert (page.locator("img").count(), page.evaluate("window.broken")) == (0, None)


def test_200_batches_on_14_units_can_be_zoomed_and_moved(opened):
    units = [f"U{number}" for number in range(14)]
    problem = plant({"A": {"stages": [stage(unit, 1) for unit in units], "batches": 200}})
    batches = [batch(f"A{n}", *(task(unit, n + k, n + k + 1) for k, unit in enumerate(units))) for n in range(200)]
    page = opened(result(problem, batches, 213))
    assert set(units) <= set(labels(page))
    assert "A100" not in labels(page)  # there is no room for it
    assert page.evaluate("document.documentElement.scrollWidth") <= 1300
    for _ in range(3):
        page.click("#zoom-in")
    point_at(page, next(label for label in labels(page) if label == "A100"))
    assert "processing on U0, 1 h\nfrom 100 h" in page.inner_text("#tooltip")
    page.mouse.wheel(0, -800)
    page.wait_for_function("() => gantt.length < 10")
    assert "A100" in labels(page)
    assert "A110" not in labels(page)
    before = page.evaluate("gantt.since")
    page.mouse.down()
    page.mouse.move(50, 300)
    page.mouse.up()
    assert page.evaluate("gantt.since") > before
    page.click("#zoom-all")
    assert "200" in labels(page)


def test_a_click_on_a_batch_shows_its_profiles(opened):
    answer = ds.load_result(STORED / "sequential.result.json")
    page, last = opened(answer), answer.batches[-1]
    assert page.locator("#batch option").all_inner_texts() == ["resin-1", "resin-2"]
    point_at(page, last.id)
    page.mouse.down()
    page.mouse.up()
    assert f"{last.id}: " in page.inner_text("#runs h3")
    assert f"duration {last.tasks[0].recipe.duration:.5g}" in page.inner_text("#runs h3")
    assert "u (control)" in page.locator("#runs figcaption").all_inner_texts()


@pytest.mark.parametrize(
    ("kind", "sections"),
    [
        ("control", {"profiles"}),
        ("sequential", {"schedule", "profiles", "utilisation", "money", "demand"}),
        ("network", {"schedule", "levels", "utilisation", "money"}),
        ("campaigns", {"schedule", "levels", "utilisation", "money", "demand"}),
        ("planning", {"schedule", "levels", "utilisation", "money", "demand"}),
    ],
)
def test_every_kind_has_a_report_whose_breakdown_adds_up(opened, kind, sections):
    answer = ds.load_result(STORED / f"{kind}.result.json")
    page = opened(answer)
    assert sections <= set(page.eval_on_selector_all("section", "all => all.map(each => each.id)"))
    assert "Passed." in page.inner_text("#verification")
    if "money" in sections:
        profit = float(page.inner_text("#money tfoot").split()[1].replace(",", ""))
        assert profit == pytest.approx(answer.objective, rel=1e-5)


def three_orders(**keys):
    """One batch each, of 2 h after a set-up of 0.5 h. A rinse of 1 h lies between the first two."""
    products = {name: {"stages": [stage("U1", 2, setup=0.5)]} for name in "AB"}
    orders = [{"name": "10", "product": "A", "due": 9}, {"name": "9", "product": "B", "due": 5.75}]
    orders.append({"name": "11", "product": "B", "due": 4})
    changeovers = [{"method": "rinse", "time": {"A": {"B": 1}}}]
    problem = ds.SequentialPlant(
        objective="tardiness", products=products, orders=orders, changeovers=changeovers, **keys
    )
    tasks = [task("U1", 0.5, 2.5), task("U1", 4, 6) | {"changeover": {"method": "rinse", "start": 2.5, "end": 3.5}}]
    batches = [
        {"id": f"b{n}", "product": order["product"], "order": n, "amount": 1, "tasks": [each]}
        for n, (order, each) in enumerate(zip(orders, [*tasks, task("U1", 6.5, 8.5)], strict=True))
    ]
    return ds.Result(status="feasible", objective=0.25 + 4.5, problem=problem, batches=batches)


def test_orders_come_late_ones_first_and_can_be_sorted_and_searched(opened):
    page = opened(three_orders())
    assert rows(page, "orders") == [
        ["11 (B)", "4.00", "8.50", "4.50"],
        ["9 (B)", "5.75", "6.00", "0.25"],
        ["10 (A)", "9.00", "2.50"],
    ]
    assert "4.75 h" in page.inner_text("#figures")
    for heading, names in (("order", ["9", "10", "11"]), ("order", ["11", "10", "9"]), ("complete", ["10", "9", "11"])):
        page.click(f"#orders button:has-text('{heading}')")
        assert [row[0].split()[0] for row in rows(page, "orders")] == names
    page.set_viewport_size({"width": 360, "height": 700})
    page.fill("#order-search", "b 1")
    assert page.locator("#orders tbody tr:visible th").all_inner_texts() == ["11 (B)"]
    assert page.eval_on_selector("#orders .scroll", "box => box.scrollWidth <= box.clientWidth")


def test_the_chart_marks_due_dates_and_late_orders(opened):
    page = opened(three_orders())
    marks = {kind: page.get_attribute(f'#gantt [class="{kind}"]', "d") for kind in ("due", "due late", "of-late-order")}
    assert [each.count("M") for each in marks.values()] == [0, 2, 2]  # 9 h is beyond the chart
    point_at(page, "b2")
    assert "order 11, due 4 h\nlate by 4.5 h" in page.inner_text("#tooltip")
    (late,) = (line for line in three_orders().plot_gantt().axes[0].lines if line.get_gid() == "late")
    assert sorted(late.get_xdata()) == [4, 5.75]


def test_a_work_list_has_set_ups_changeovers_and_orders_by_the_local_clock(opened):
    """The clocks go forward at 02:00, which is 5 h after the start."""
    page = opened(three_orders(start="2027-03-27 21:00", timezone="Europe/Berlin"))
    assert [row[:5] for row in rows(page, "work")] == [
        ["Sat 27 Mar"],
        ["21:00", "21:30", "23:30", "b0", "10"],
        ["23:30", "Sun 28 Mar 00:30", "changeover to B, method rinse"],
        ["Sun 28 Mar"],
        ["00:30", "01:00", "04:00", "b1", "9"],
        ["04:00", "04:30", "06:30", "b2", "11"],
    ]
    point_at(page, "b1")
    assert "from Sun 28 Mar 2027, 01:00\nuntil Sun 28 Mar 2027, 04:00" in page.inner_text("#tooltip")
    assert page.evaluate("timeTicks(4, 6, 2)") == [[4, "Sun 28 Mar 01:00"], [5, "03:00"], [6, "04:00"]]


def test_one_work_list_is_on_the_screen_and_all_are_on_paper(opened):
    page = opened(two_batches())
    page.select_option("#work-unit", "U2")
    assert page.locator(".work-list:visible td.time").all_inner_texts() == ["2.0", "3.0", "5.0", "6.0"]
    page.emulate_media(media="print")
    assert page.locator(".work-list h2:visible").all_inner_texts() == ["Work list for U1", "Work list for U2"]


def test_the_export_has_the_orders_and_the_set_up_starts():
    answer = three_orders(start="2027-03-01 06:00")
    assert list(answer.to_frame()["setup_start"]) == [0, 3.5, 6]
    orders = answer.to_frame("orders")
    assert orders[["order", "complete", "late"]].values.tolist() == [["10", 2.5, 0], ["9", 6, 0.25], ["11", 8.5, 4.5]]
    assert str(orders["due_date"][1]) == "2027-03-01 11:45:00"


def test_a_replan_tells_what_moved(opened, tmp_path):
    """The rush order takes 4 to 6. The second batch of A, due at 8, follows it."""
    orders = [{"name": "old", "product": "A", "due": 4}, {"name": "next", "product": "A", "due": 8}]
    problem = ds.SequentialPlant(
        objective="tardiness",
        products={"A": {"stages": [stage("U1", 4)]}, "B": {"stages": [stage("U1", 2)]}},
        orders=orders,
    )
    rush = problem.replace(orders=[*orders, {"name": "rush", "product": "B", "due": 6, "weight": 9}])
    ds.solve(rush, keep=ds.solve(problem), from_time=1).save(tmp_path / "replan.json")
    answer = ds.load_result(tmp_path / "replan.json")
    assert "from 1 h: 1 unchanged, 1 moved, 1 new" in str(answer)
    changes = answer.to_frame("changes").fillna(-1)[["order", "change", "earlier_start", "start"]]
    assert changes.values.tolist() == [["rush", "new", -1, 4], ["next", "moved", 4, 6]]
    assert [" ".join(cell.split()) for cell in rows(opened(answer), "changes")[1][1:]] == ["4 6", "8 10", "2"]


def test_25_products_have_colours_that_stay_apart():
    """A tenth of the way from black to white, in some channel."""
    colours = np.array(distinct_colours(25))
    assert min(abs(one - other).max() for one, other in combinations(colours, 2)) > 0.1


def test_a_campaigns_tank_is_no_bottleneck(opened):
    answer = ds.load_result(STORED / "campaigns.result.json")
    page = opened(answer)
    assert [row[0] for row in rows(page, "utilisation") if "(tank)" in row[0]] == [
        f"{name} (tank)" for name in answer.problem.tanks
    ]
    assert answer.problem.tanks
    assert set(page.locator(".bottleneck th").all_inner_texts()) <= set(answer.problem.unit_names())


def test_a_stock_is_drawn_from_zero_and_without_rounding(opened):
    materials = {"F": {"initial": 1000}, "I": {}, "P": {"price": 1}}
    tasks = {
        name: {"inputs": {source: 1}, "outputs": {made: 1}, "unit": name, "time": 1, "size": {"max": 10}}
        for name, source, made in (("make", "F", "I"), ("pack", "I", "P"))
    }
    batches = [
        {"id": name, "task": name, "unit": name, "size": size, "start": at, "end": at + 1, "leaves": at + 1}
        for name, size, at in (("make", 10, 0), ("pack", 10 - 3e-6, 1))
    ]
    problem = ds.NetworkPlant(horizon=3, materials=materials, tasks=tasks)
    page = opened(ds.Result(kind="network", status="feasible", objective=10, problem=problem, batches=batches))
    (feed, feed_top), (empty, empty_top), _ = page.evaluate("data.levels.map((each) => valueRange(each).slice(0, 2))")
    assert (feed, feed_top > 1000, empty, empty_top) == (0, True, 0, 1)


def test_a_result_without_an_answer_gives_its_reason(opened):
    page = opened(ds.solve(plant({"A": [stage("U1", 3)]}, horizon=2)))
    assert "infeasible" in page.inner_text("#figures")
    assert "the horizon is 2" in page.inner_text("#explanation")


def test_both_commands_write_the_same_report(dynsched):
    assert dynsched("solve swap.toml --out result.json --report first.html")[0] == 0
    assert dynsched("report result.json --out second.html")[0] == 0
    assert Path("first.html").read_bytes() == Path("second.html").read_bytes()
    assert dynsched("report result.json --out result.json")[0] == 2


def test_a_line_below_its_highest_rate_has_time_to_spare(opened):
    """M1 makes 24 at up to 10 an hour, and 53.3 at up to 14: 6.2 h of the 21.7 for which the plant works."""
    assert rows(opened(ds.load_result(STORED / "campaigns.result.json")), "utilisation")[0] == ["M1", "29 %"]


def test_a_recipe_has_its_limits_phases_and_doses(opened):
    page = opened(phased.one_batch())
    assert rows(page, "runs .limits") == [
        ["T <= 335", "15 K", "2", "bound"],
        ["V * T <= 1000", "40", "2", "path"],
        ["T >= 306", "4 K", "4", "path", "cool"],
        ["T <= 315", "5 K", "4", "final"],
        ["T >= 320", "0 K", "active", "2", "final", "heat"],
    ]
    assert rows(page, "runs .phases") == [["heat", "0", "2"], ["cool", "2", "4"]]
    assert rows(page, "runs .doses") == [["V", "1.5", "1", "3"]]
    assert "integral" not in page.inner_text("#runs")
    temperature, volume = (page.locator(f'svg[aria-label="{name} (state)"]') for name in "TV")
    assert {"heat", "cool", "K"} <= set(temperature.locator("text").all_text_contents())
    limit, band = (temperature.locator(each).last.evaluate(SPAN) for each in (".path-limit", ".phase"))
    assert limit == pytest.approx(band)
    points = [point.split(",") for point in volume.locator(".trace").get_attribute("points").split()]
    assert [one[0] == other[0] for one, other in pairwise(points) if one[1] != other[1]] == [True]
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_each_batch_has_its_margins_and_the_plant_the_least(opened):
    page = opened(phased.two_batches())
    assert rows(page, "runs .limits")[0][:2] == ["T <= 335", "15 K"]
    page.select_option("#batch", "P-2")
    assert rows(page, "runs .limits")[0][:2] == ["T <= 335", "5 K"]
    assert [(row[1], row[-2]) for row in rows(page, "margins")] == [
        ("5 K", "P-2"),
        ("10", "P-2"),
        ("4 K", "P-1"),
        ("-10 K", "P-2"),
        ("0 K", "P-1"),
    ]


def test_a_warning_is_shown(opened):
    assert "the table f covers 0 to 1" in opened(phased.beyond_its_table()).inner_text(".warning")


def test_phases_and_units_stay_text(opened):
    states = phased.PROCESS["states"] | {"T": {"initial": 300, "rate": "q", "unit": HOSTILE}}
    phases = [{"name": HOSTILE, "final": ["T >= 0"]}, {"name": "cool"}]
    page = opened(phased.one_batch(phased.recipe(names=(HOSTILE, "cool")), states=states, phases=phases))
    assert all(HOSTILE in page.inner_text(f"#runs .{part}") for part in ("phases", "limits"))
    assert (page.locator("img").count(), page.evaluate("window.broken")) == (0, None)
