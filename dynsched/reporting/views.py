"""How each kind of result is shown. A view's module is imported when it is first used, as Matplotlib is slow to."""

from importlib import import_module
from typing import Any

from dynsched.problems.errors import InputError
from dynsched.problems.results import ResultData

PLOTS = {"gantt": "schedule", "profiles": "processes", "stock": "stock"}  # and what a result needs for each

# Functions of a result, as module and name under dynsched.reporting. Every kind has both tables and its facts.
VIEWS = {
    "control": {
        "full_table": "tables.control_rows",
        "short_table": "tables.brief_control_rows",
        "facts": "summary.recipe_facts",
        "profiles": "profiles.plot_profiles",
    },
    "sequential": {
        "full_table": "tables.task_rows",
        "short_table": "tables.batch_rows",
        "facts": "summary.production_facts",
        "gantt": "gantt.plot_gantt",
        "profiles": "profiles.plot_profiles",
    },
    "network": {
        "full_table": "network_tables.batch_rows",
        "short_table": "network_tables.brief_batch_rows",
        "facts": "network_tables.production_facts",
        "gantt": "network_plots.plot_gantt",
        "profiles": "network_plots.plot_profiles",
        "stock": "network_plots.plot_stock",
    },
    "planning": {
        "full_table": "planning_tables.run_rows",
        "short_table": "planning_tables.sequence_rows",
        "table:sales": "planning_tables.sale_rows",
        "table:breakdown": "planning_tables.breakdown_rows",
        "facts": "planning_tables.plan_facts",
        "gantt": "planning_plots.plot_gantt",
        "stock": "planning_plots.plot_stock",
    },
}


def view(result: ResultData, name: str) -> Any:
    """The function that gives this view of this kind of result."""
    views = VIEWS[result.problem.kind]
    if name not in views:
        others = " or ".join(f"plot_{plot}()" for plot in PLOTS if plot in views)
        raise InputError(f"a {result.problem.kind} problem has no {PLOTS[name]}. Use {others}.")
    module, _, function = views[name].rpartition(".")
    return getattr(import_module(f"dynsched.reporting.{module}"), function)


def plots_of(result: ResultData) -> list[str]:
    """The plots that have something to show."""
    plots = [plot for plot in PLOTS if plot in VIEWS[result.problem.kind]] if result.holds_work else []
    return [plot for plot in plots if plot != "profiles" or (result.problem.has_dynamics and _has_recipe(result))]


def _has_recipe(result: ResultData) -> bool:
    tasks = (task for batch in result.batches for task in getattr(batch, "tasks", [batch]))
    return result.recipe is not None or any(task.recipe for task in tasks)
