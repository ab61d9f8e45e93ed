"""The result of a solve, as users hold it."""

from typing import TYPE_CHECKING

from dynsched.files import FilePath, read_result, write_result
from dynsched.files.text import write_whole
from dynsched.problems.display import html_table
from dynsched.problems.results import ResultData, Verification
from dynsched.reporting import summary
from dynsched.reporting.views import plot, view

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Result(ResultData):
    """An answer with its status, bound and verification, and the problem that it answers."""

    def save(self, path: FilePath) -> None:
        """Write the result as JSON. If that fails, an earlier file of this name stays as it was."""
        write_result(path, self)

    def to_frame(self, table: str = "schedule") -> "DataFrame":
        """A row for each task or control interval. With processes, the table `set-points` has their controls."""
        from pandas import DataFrame

        from dynsched.reporting import exports

        columns, rows = exports.table(self, table)
        return DataFrame(rows, columns=columns)

    def export(self, path: FilePath, table: str | None = None) -> None:
        """Write a table of `to_frame` as CSV, by default the schedule, or every table as the sheets of an xlsx file."""
        from dynsched.reporting import exports

        exports.export(verified_anew(self), path, table)

    def report(self, path: FilePath) -> None:
        """Verify the result anew, and write it as one HTML file that works offline."""
        from dynsched.reporting.report import report_html

        write_whole(path, report_html(verified_anew(self)).encode())

    def plot_gantt(self) -> "Figure":
        """The schedule, with a row for each unit and tank."""
        return plot(self, "gantt")

    def plot_profiles(self, batch: str | None = None) -> "Figure":
        """The controls and the replayed states, of every batch or of the one with this id."""
        return plot(self, "profiles", batch)

    def plot_stock(self) -> "Figure":
        """Each material's stock and each utility's load over time, against their limits."""
        return plot(self, "stock")

    def __repr__(self) -> str:
        return f"<Result: {summary.headline(self)}>"

    def __str__(self) -> str:
        return summary.as_text(self)

    def _repr_html_(self) -> str:
        return html_table(summary.as_text(self), *view(self, "short_table"))


def load_result(path: FilePath) -> Result:
    """Read a result file as it stands. `verify` checks it."""
    return read_result(path, Result)


def verify(result: Result | FilePath) -> Verification:
    """Check a result, or its file, anew: every rule of the plant, the replayed dynamics, and its own figures."""
    from dynsched.verification.results import verify_result

    return verify_result(result if isinstance(result, ResultData) else load_result(result))


def verified_anew(result: Result) -> Result:
    """The result with today's verdict in place of its own, as its file may have been edited."""
    from dynsched.verification.results import has_answer

    return result.model_copy(update={"verification": verify(result)}) if has_answer(result) else result
