"""What recipe flexibility is worth: one plant by several methods, each judged by its replayed objective."""

from __future__ import annotations

import uuid
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from dynsched.files import FilePath
from dynsched.problems.base import choose
from dynsched.problems.display import html_table
from dynsched.problems.errors import InputError
from dynsched.problems.results import AnyProblem
from dynsched.problems.sequential import SequentialPlant
from dynsched.reporting import comparison
from dynsched.reporting.comparison import Entry
from dynsched.reporting.study_files import write_study
from dynsched.result import Result
from dynsched.scheduling.registry import METHODS
from dynsched.studies.pool import Pool
from dynsched.studies.settings import StudySettings
from dynsched.studies.solves import Solve, solve_all

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

INDIRECT = ("nominal", "linear", "quadratic", "piecewise", "polynomial", "iterative-regression", "iterative-envelope")


@dataclass(frozen=True, repr=False)
class Comparison:
    """The results of one plant by several methods.

    Attributes:
        plant: The plant that was solved.
        methods: The names of the methods, as they were asked for.
        results: The result of each method that has one.
        errors: Why each other method has none.
        finished: Whether every method had its turn.
        missed: The methods that the time limit or Ctrl-C kept from their turn.
    """

    plant: SequentialPlant
    methods: list[str]
    results: dict[str, Result]
    errors: dict[str, str]
    finished: bool = True
    missed: frozenset[str] = frozenset()

    def to_frame(self) -> DataFrame:
        """Tabulate the methods.

        Returns:
            A pandas DataFrame with a row for each method. `objective` is the verified value, `behind_best` its
                distance from the best, and `shortfall` the amount of demand that is not met.

        Examples:
            >>> import dynsched as ds
            >>> study = ds.compare(ds.example("swap"), ["cp", "general-precedence"])
            >>> study.to_frame()["objective"].to_dict()
            {'cp': 12.0, 'general-precedence': 12.0}
        """
        from pandas import DataFrame

        return DataFrame(self.entries()).set_index("method")

    def plot(self) -> Figure:
        """Draw the actual and the estimated objective, the shortfall and the time, by method.

        Returns:
            A Matplotlib figure.

        Examples:
            >>> import dynsched as ds
            >>> study = ds.compare(ds.example("swap"), ["cp", "general-precedence"])
            >>> study.plot().savefig("compare.png")
        """
        from dynsched.reporting.comparison_plot import plot_comparison

        return plot_comparison(self.plant, self.entries())

    def save(self, path: FilePath) -> None:
        """Write the table and every result as JSON.

        Args:
            path: The file to write. If its name ends in `.csv` or `.xlsx`, it gets the table alone.

        Raises:
            InputError: If the file cannot be written.

        Examples:
            >>> import dynsched as ds
            >>> study = ds.compare(ds.example("swap"), ["cp", "general-precedence"])
            >>> study.save("compare.csv")
        """
        table = [entry._asdict() for entry in self.entries()]
        write_study(path, table, lambda: {"table": table, "results": self.results})

    def entries(self) -> list[Entry]:
        return comparison.entries(self.plant, self.methods, self.results, self.errors, self.missed)

    def __repr__(self) -> str:
        return f"<Comparison: {comparison.headline(self.plant, self.entries())}>"

    def __str__(self) -> str:
        return comparison.as_text(self.plant, self.entries())

    def _repr_html_(self) -> str:
        return html_table(str(self), *comparison.short_table(self.plant, self.entries()))


def compare(
    plant: AnyProblem,
    methods: Sequence[str] | None = None,
    *,
    time_limit: float = 60.0,
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: FilePath | None = None,
    **options: Any,
) -> Comparison:
    """Solve a plant by several methods, to see what variable recipes, a tariff or interleaved loads are worth.

    The methods that need a process's curve keep to one worker, so that the curve is computed once.

    Args:
        plant: A sequential plant.
        methods: Their names. By default the seven for variable recipes, and then `decomposition` and `direct`, or
            `auto` for a plant without processes. A tariff adds `ignore-tariff`. Where loads follow a process,
            `reserve-peaks` and `decomposition` stand in place of the others.
        time_limit: Seconds for the whole study. What one method leaves goes to the others.
        workers: How many solves run at once. By default the calling process is one worker, and the others start
            only if the study takes over a second.
        executor: Any `concurrent.futures.Executor` or Dask `Client`, in place of local processes.
        checkpoint: A file in which finished work is saved as it comes, and from which it is taken next time.
        **options: The other options of `solve`. A function as `progress` is called with the same one tuple, as
            each method ends.

    Returns:
        The comparison. A method that fails is reported in its row, and raises nothing.

    Raises:
        InputError: If the plant is not sequential, or a method or an option is unknown.

    Examples:
        >>> import dynsched as ds
        >>> study = ds.compare(ds.example("swap"), ["cp", "general-precedence"])
        >>> study.results["cp"].objective
        12.0
    """
    if "method" in options:
        raise InputError("a study has no single method. Give methods, a list, to compare.", "method")
    settings = StudySettings.of(plant, time_limit, checkpoint, options)
    plant = settings.request.problem
    if not isinstance(plant, SequentialPlant):
        raise InputError("compare needs a sequential plant. Give one, or use solve.", "plant")
    names = _names(plant, methods)
    family = uuid.uuid4().hex if plant.has_dynamics else None
    solves = [Solve(settings.request, name, family if name in INDIRECT else None) for name in names]
    side_by_side = len({solve.family or solve.method for solve in solves})
    outcomes = solve_all(solves, settings, Pool(settings.run, workers, executor, side_by_side, here=True))
    results = {names[number]: result for number, result in outcomes.results.items()}
    errors = {names[number]: text for number, text in outcomes.errors.items()}
    missed = frozenset(names[number] for number in outcomes.missed)
    return Comparison(plant, names, results, errors, outcomes.finished, missed)


def _usual_methods(plant: SequentialPlant) -> list[str]:
    utilities = plant.utilities()
    has_tariff = plant.pays_bills and any(each.price.changes or each.peak_price for each in utilities.values())
    flat = ["ignore-tariff"] if has_tariff else []
    if profiled := [utilities[name] for name in plant.profiled_resources()]:
        is_shared = any(each.is_limited or each.peak_price for each in profiled)
        return [*flat, *(["reserve-peaks"] if is_shared else []), "decomposition"]
    if plant.has_dynamics:
        return [*flat, *INDIRECT, "decomposition", "direct"]
    has_curves = any(step.curve for name in plant.products for stage in plant.route(name) for step in stage.values())
    return [*flat, *(INDIRECT if has_curves or not flat else ()), "auto"]


def _names(plant: SequentialPlant, methods: Sequence[str] | None) -> list[str]:
    if methods is None:
        return _usual_methods(plant)
    if isinstance(methods, str) or not methods:
        raise InputError(f'found {methods!r:.60}. Give a list of names, such as ["nominal", "piecewise"].', "methods")
    try:
        return list(dict.fromkeys(choose(name, tuple(METHODS[plant.kind])) for name in methods))
    except InputError as error:
        raise error.under("methods") from None
