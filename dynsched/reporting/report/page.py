"""The report's text and tables. Jinja escapes all that users wrote, and the script sets it only as text."""

import base64
import hashlib
import math
from collections.abc import Iterator
from importlib.resources import files
from typing import NamedTuple

from jinja2 import Environment, FunctionLoader, StrictUndefined

from dynsched.problems.display import counted, number
from dynsched.problems.errors import printable
from dynsched.problems.results import ResultData
from dynsched.problems.robustness import RISK, Robustness
from dynsched.reporting import limits, robustness, summary
from dynsched.reporting.changes import changes_of
from dynsched.reporting.content import ON_TIME, Accounts, Chart, Promised
from dynsched.reporting.replays import replays_for
from dynsched.reporting.report import series
from dynsched.reporting.report.numbers import Moments, steady
from dynsched.reporting.report.recipes import ReportedRecipes
from dynsched.reporting.report.utilisation import SHARES, UnitUse, bottlenecks, utilisation
from dynsched.reporting.report.work_lists import MOST_LINES, work_lists
from dynsched.reporting.resource_tables import unit_of_total
from dynsched.reporting.views import view

SCRIPTS = ("drawing.js", "gantt.js", "panels.js", "loads.js", "tables.js", "report.js")
MOST_BOTTLENECKS_NAMED = 3
TIMES = ("makespan", "tardiness", "earliness")  # among the objectives
SHOWN_ELSEWHERE = ("problem", "resource", "verification", "warning", "worst margins")  # of the summary's facts


class Figure(NamedTuple):
    label: str
    value: str
    remark: str = ""
    tone: str = ""  # "good" or "bad"


def report_html(result: ResultData) -> str:
    """The result's verdict is shown as it stands, so give one that has been verified."""
    problem, works = result.problem, result.holds_work
    chart: Chart | None = view(result, "chart") if works else None
    # The recipes come first, as the accounts and the loads can use their replays.
    recipes = ReportedRecipes((works and view(result, "process_runs")) or [], replays_for(problem))
    accounts: Accounts | None = view(result, "accounts") if works or result.objective is not None else None
    levels, loads = ((works and view(result, name)) or [] for name in ("levels", "loads"))
    uses = utilisation(chart) if chart else []
    lists = work_lists(chart) if chart else {}
    orders = sorted(accounts.orders, key=_urgency) if accounts else []
    times = [time for bar in (chart.work if chart else ()) for time in (bar.since, bar.until)]
    data = {
        "clock": series.clock_data(problem, chart.end if chart else 0.0),
        "chart": chart and series.chart_data(chart),
        "profiles": recipes.data(),
        "levels": series.level_data(levels),
        "loads": series.load_data(loads, problem.time_unit),
    }
    script = '"use strict";\n' + "".join(map(_asset, SCRIPTS))
    environment = Environment(
        loader=FunctionLoader(_asset), autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "amount": _amount,
        "share": _share,
        "steady": steady,
        "steady_cells": lambda rows: steady(cell for row in rows for cell in row if not isinstance(cell, str)),
        "shown_room": limits.shown_room,
        "standing": limits.standing,
        "unit_of_total": unit_of_total,
    }
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    page = environment.get_template("page.html").render(
        result=result,
        outline=problem.outline()[0].removeprefix(f"{problem.name}: "),
        figures=list(_figures(result, chart, uses, accounts)),
        facts=[(label, text) for label, text in summary.facts(result) if label not in SHOWN_ELSEWHERE],
        recipes=recipes,
        robustness=robustness,
        loads=loads,
        uses=uses,
        shares=list(SHARES),
        bottlenecks=[use.unit for use in bottlenecks(uses)],
        accounts=accounts,
        orders=orders,
        changes=changes_of(result),
        work_lists=lists if sum(map(len, lists.values())) <= MOST_LINES else {},
        moments=Moments(problem, [*times, *(date for each in orders for date in (each.due, each.deadline))]),
        on_time=ON_TIME,
        data=data,
        style=_asset("report.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    return printable(page)


def _urgency(order: Promised) -> tuple[float, float]:
    return -order.late if order.late > ON_TIME else 0.0, order.complete


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _amount(value: float) -> str:
    if not math.isfinite(value):
        return ""
    if 1000 <= abs(value) < 1e15:
        return f"{value:,.2f}".removesuffix(".00")
    return number(round(value, 9))


def _share(fraction: float) -> str:
    return f"{100 * fraction:.0f} %"


def _figures(
    result: ResultData, chart: Chart | None, uses: list[UnitUse], accounts: Accounts | None
) -> Iterator[Figure]:
    if result.objective is not None:
        yield _objective(result, result.objective)
    yield _status(result)
    if (verification := result.verification) is not None:
        if verification.ok:
            caution = f", with {counted(len(verification.warnings), 'warning')}" if verification.warnings else ""
            yield Figure("verification", "passed", f"every rule holds{caution}", "good")
        else:
            yield Figure("verification", "FAILED", "do not use this answer", "bad")
    if result.robustness is not None:
        yield from _safety(result.robustness)
    if chart is not None:
        ends = f"{number(chart.last)} {result.problem.time_unit}"
        if result.problem.clock:
            yield Figure("work ends", result.problem.when(chart.last), f"after {ends}")
        else:
            yield Figure("work ends", ends)
    if busiest := bottlenecks(uses):
        names = [use.unit for use in busiest[:MOST_BOTTLENECKS_NAMED]]
        more = len(busiest) - MOST_BOTTLENECKS_NAMED
        remark = f"busy for {_share(busiest[0].busy)} of the open time"
        if more > 0:
            remark = f"and {more} more, {remark}"
        yield Figure("bottleneck", ", ".join(names), remark)
    if accounts is not None:
        yield from _kept_promises(accounts)


def _objective(result: ResultData, value: float) -> Figure:
    name = summary.objective_name(result)
    if result.kind == "control" or name not in TIMES:
        return Figure(name, _amount(value))
    is_weighted = name != "makespan" and any(order.weight != 1 for order in getattr(result.problem, "orders", ()))
    return Figure(name, f"{_amount(value)} {result.problem.time_unit}", "times the weights" if is_weighted else "")


def _status(result: ResultData) -> Figure:
    if result.verification is not None and not result.verification.ok:
        return Figure("status", summary.status(result), tone="bad")
    remark = "no bound" if result.gap is None else f"gap {summary.percent(result.gap)}, {result.bound_kind} bound"
    if result.status == "optimal" and result.bound_kind == "conditional":
        return Figure(
            "status", "optimal, on a condition", f"{result.bound_note}; gap {summary.percent(result.gap or 0)}"
        )
    if result.objective is not None:
        return Figure("status", result.status, remark)
    return Figure("status", result.status)


def _safety(found: Robustness) -> Iterator[Figure]:
    if found.samples:
        tone = "bad" if found.failures and found.aim != RISK else "" if found.failures else "good"
        yield Figure("samples that fail", f"{found.failures} of {found.samples}", robustness.aim_in_words(found), tone)
    if found.cost is not None and found.nominal is not None:
        roughly = "roughly, " if found.cost_is_rough else ""
        yield Figure("safety costs", _amount(found.cost), f"{roughly}against the nominal {_amount(found.nominal)}")


def _kept_promises(accounts: Accounts) -> Iterator[Figure]:
    kept: dict[str, list[bool]] = {
        "demand met": [each.short <= ON_TIME for each in accounts.demand if each.least > 0],
        "orders on time": [each.late <= ON_TIME for each in accounts.orders],
    }
    for label, flags in kept.items():
        if flags:
            yield Figure(label, f"{sum(flags)} of {len(flags)}", tone="good" if all(flags) else "bad")
