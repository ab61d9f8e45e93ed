"""What recipe flexibility is worth: one plant by several methods, each judged by its replayed objective."""

import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from dynsched.problems.base import choose
from dynsched.problems.display import html_table
from dynsched.problems.errors import InputError
from dynsched.problems.results import AnyProblem
from dynsched.problems.sequential import SequentialPlant
from dynsched.reporting import comparison
from dynsched.reporting.comparison import Entry
from dynsched.result import Result
from dynsched.scheduling.methods import METHODS
from dynsched.solvers.run import Options, Run
from dynsched.solving import INTERRUPTED, read_request, reporter, solve_request

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

INDIRECT = ("nominal", "linear", "quadratic", "piecewise", "polynomial", "iterative-regression", "iterative-envelope")
SHARES_AT_ONCE = 2  # a method may take this many even shares of the time left, since most need less than one


@dataclass(frozen=True, repr=False)
class Comparison:
    """`results` has each method's result, and `errors` says why a method has none."""

    plant: SequentialPlant
    methods: list[str]
    results: dict[str, Result]
    errors: dict[str, str]

    def to_frame(self) -> "DataFrame":
        """A row for each method. `objective` is replayed, and `shortfall` is the amount of demand that is not met."""
        from pandas import DataFrame

        return DataFrame(self.entries()).set_index("method")

    def plot(self) -> "Figure":
        """The actual and the estimated objective, the shortfall and the time, by method."""
        from dynsched.reporting.comparison_plot import plot_comparison

        return plot_comparison(self.plant, self.entries())

    def entries(self) -> list[Entry]:
        return comparison.entries(self.plant, self.methods, self.results, self.errors)

    def __repr__(self) -> str:
        return f"<Comparison: {comparison.headline(self.plant, self.entries())}>"

    def _repr_html_(self) -> str:
        entries = self.entries()
        return html_table(comparison.as_text(self.plant, entries), *comparison.short_table(self.plant, entries))


def compare(
    plant: AnyProblem, methods: Sequence[str] | None = None, *, time_limit: float = 60.0, **options: Any
) -> Comparison:
    """Solve a plant by several methods, one after another. A method that fails is reported in its row.

    Args:
        methods: By default the seven for variable recipes, and then those that integrate the recipes exactly.
        time_limit: Seconds for the whole study. What one method leaves goes to the next. Each curve is swept once, at
            the expense of the first method that needs it.
        options: Those of `solve`.
    """
    progress, deadline = options.pop("progress", False), time.monotonic()
    request = read_request(plant, options.pop("keep", None), options.pop("from_time", None))
    plant = request.problem
    if not isinstance(plant, SequentialPlant):
        raise InputError("compare needs a sequential plant. Give one, or use solve.", "plant")
    names, settings, report = _names(plant, methods), _options(time_limit, options), reporter(progress)
    results, errors, deadline = {}, {}, deadline + settings.time_limit
    for number, name in enumerate(names):
        left = deadline - time.monotonic()
        if left <= 0:
            errors[name] = "Not run: the study had ended."
            continue
        if progress is True:
            print(name, file=sys.stderr, flush=True)
        share = SHARES_AT_ONCE / (len(names) - number + SHARES_AT_ONCE - 1)
        try:
            results[name] = solve_request(request, name, Run(settings.replace(time_limit=left * share), report))
        except InputError as error:
            errors[name] = str(error)
        except Exception as error:  # the other methods' answers are still worth having
            errors[name] = f"It broke down: {error!r}"
        if name in results and results[name].explanation == INTERRUPTED:
            deadline = 0.0
    return Comparison(plant, names, results, errors)


def _names(plant: SequentialPlant, methods: Sequence[str] | None) -> list[str]:
    if methods is None:
        return [*INDIRECT, "decomposition", "direct"] if plant.has_dynamics else [*INDIRECT, "auto"]
    if isinstance(methods, str) or not methods:
        raise InputError(f'found {methods!r:.60}. Give a list of names, such as ["nominal", "piecewise"].', "methods")
    try:
        return list(dict.fromkeys(choose(name, tuple(METHODS[plant.kind])) for name in methods))
    except InputError as error:
        raise error.under("methods") from None


def _options(time_limit: float, options: dict[str, Any]) -> Options:
    """A fault that every method would meet is the caller's, and no row's."""
    if "method" in options:
        raise InputError("a study has no single method. Give methods, a list, to compare.", "method")
    return Options(time_limit=time_limit, **options)
