"""How each kind of result is shown. Its module is imported when it is first used.

The module of the kind's name in `kinds/` has functions of a result and its problem:

    full_table, short_table, facts          every kind
    chart, accounts, process_runs, levels   where the kind has these; see `content.py`
    loads                                   where it has resources; see `load_profiles.py`
    table_NAME                              further tables, for data frames and exports
    plot_stock                              of the result alone, where the usual plot will not do
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dynsched.problems.errors import InputError
from dynsched.problems.results import ResultData

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Each plot, what it draws, and what users call that.
PLOTS = {
    "gantt": ("chart", "schedule"),
    "profiles": ("process_runs", "processes"),
    "stock": ("levels", "stock"),
    "loads": ("loads", "resources"),
}


def _views(result: ResultData) -> dict[str, Any]:
    return vars(import_module(f"dynsched.reporting.kinds.{result.problem.kind}"))


def view(result: ResultData, name: str) -> Any:
    """None if this kind has no such view."""
    function = _views(result).get(name)
    return None if function is None else function(result, result.problem)


def further_tables(result: ResultData) -> list[str]:
    return [name.removeprefix("table_") for name in _views(result) if name.startswith("table_")]


def plot(result: ResultData, name: str, *arguments: object) -> "Figure":
    content, called = PLOTS[name]
    if content not in (views := _views(result)):
        others = " or ".join(
            f"plot_{each}()" for each, (needs, _) in PLOTS.items() if needs in views and each != "loads"
        )
        raise InputError(f"a {result.problem.kind} problem has no {called}. Use {others}.")
    draw = views.get(f"plot_{name}") or getattr(import_module(f"dynsched.reporting.{name}"), f"plot_{name}")
    figure: Figure = draw(result, *arguments)
    return figure


def plots_of(result: ResultData) -> list[str]:
    """The plots that have something to show."""
    return [name for name, (content, _) in PLOTS.items() if result.holds_work and view(result, content)]
