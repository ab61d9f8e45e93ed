"""The result of a solve, as users hold it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar

from dynsched.files import FilePath, read_result, write_result
from dynsched.files.text import write_whole
from dynsched.problems.display import html_table
from dynsched.problems.errors import printable
from dynsched.problems.results import ResultData, Verification
from dynsched.reporting import summary
from dynsched.reporting.tables import plain_table
from dynsched.reporting.views import plot, view

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Result(ResultData):
    """An answer with its status, bound and verification, and the problem that it answers.

    It prints as its schedule and a summary, and shows itself in Jupyter.

    Examples:
        >>> import dynsched as ds
        >>> result = ds.solve(ds.example("swap"))
        >>> result.status, result.objective
        ('optimal', 12.0)
        >>> [task.unit for task in result.batches[0].tasks]
        ['U1', 'U2']
    """

    PUBLIC_METHODS: ClassVar[tuple[str, ...]] = (
        "save",
        "to_dict",
        "to_frame",
        "export",
        "report",
        "plot_gantt",
        "plot_profiles",
        "plot_stock",
        "plot_loads",
        "replace",
    )

    def save(self, path: FilePath) -> None:
        """Write the result as JSON. If that fails, an earlier file of this name stays as it was.

        Args:
            path: The file to write.

        Raises:
            InputError: If the file cannot be written.

        Examples:
            >>> import dynsched as ds
            >>> ds.solve(ds.example("swap")).save("result.json")
            >>> ds.load_result("result.json").objective
            12.0
        """
        write_result(path, self)

    def to_frame(self, table: str = "schedule") -> DataFrame:
        """Give one of the result's tables as a pandas DataFrame.

        Args:
            table: `"schedule"` has a row for each task, batch, campaign, run or control interval. With processes,
                `"set-points"` has their controls, phases and doses, and `"limits"` the margin that the replay leaves at
                each limit. With uncertain parameters, `"robustness"` has each condition's worst margin. With
                resources, `"loads"` has their loads over time, and `"resources"` the total, peak and
                bill of each. A sequential plant may have `"orders"`, and its replan `"changes"`. Campaigns also have
                `"rates"`, and plans `"sales"` and `"breakdown"`.

        Returns:
            The table. If the problem has a `start`, each time has its date in a further column.

        Raises:
            InputError: If this result has no such table.

        Examples:
            >>> import dynsched as ds
            >>> ds.solve(ds.example("swap")).to_frame().groupby("batch")["unit"].agg(list).to_dict()
            {'A-1': ['U1', 'U2'], 'B-1': ['U2', 'U1']}
        """
        from pandas import DataFrame

        from dynsched.reporting import exports

        columns, rows = exports.table(self, table)
        return DataFrame(rows, columns=columns)

    def export(self, path: FilePath, table: str | None = None) -> None:
        """Write the tables of `to_frame` for a spreadsheet program.

        Args:
            path: The file to write, whose name ends in `.csv` or `.xlsx`.
            table: The one table to write. By default a CSV file has the schedule, and a workbook has every table.

        Raises:
            InputError: If the suffix or the table is unknown, or the file cannot be written.

        Examples:
            >>> import dynsched as ds
            >>> ds.solve(ds.example("swap")).export("schedule.csv")
        """
        from dynsched.reporting import exports

        exports.export(verified_anew(self), path, table)

    def report(self, path: FilePath) -> None:
        """Verify the result anew, and write it as one HTML file that works offline.

        Args:
            path: The file to write.

        Raises:
            InputError: If the file cannot be written.

        Examples:
            >>> import dynsched as ds
            >>> ds.solve(ds.example("swap")).report("report.html")
        """
        from dynsched.reporting.report import report_html

        write_whole(path, report_html(verified_anew(self)).encode())

    def plot_gantt(self) -> Figure:
        """Draw the schedule as a Gantt chart, with a row for each unit and tank.

        Returns:
            A Matplotlib figure.

        Raises:
            InputError: If this kind of problem has no schedule.

        Examples:
            >>> import dynsched as ds
            >>> ds.solve(ds.example("swap")).plot_gantt().savefig("gantt.png")
        """
        return plot(self, "gantt")

    def plot_profiles(self, batch: str | None = None) -> Figure:
        """Draw the controls and the replayed states of the batches that run a process, with phases, doses and limits.

        Args:
            batch: The id of the one batch to draw, such as `"resin-2"`. By default all are drawn.

        Returns:
            A Matplotlib figure.

        Raises:
            InputError: If no process is run, or no batch has this id.

        Examples:
            >>> import dynsched as ds
            >>> ds.solve(ds.example("competitive"), elements=8).plot_profiles().savefig("profiles.png")
        """
        return plot(self, "profiles", batch)

    def plot_stock(self) -> Figure:
        """Draw each material's stock and each utility's load over time, against their limits.

        Returns:
            A Matplotlib figure.

        Raises:
            InputError: Unless the problem is a network, a campaign plant or a plan.

        Examples:
            >>> import dynsched as ds
            >>> ds.solve(ds.example("kondili"), gap=0.5).plot_stock().savefig("stock.png")
        """
        return plot(self, "stock")

    def plot_loads(self) -> Figure:
        """Draw each resource's load over time, stacked by unit, with its limit and its price.

        Returns:
            A Matplotlib figure.

        Raises:
            InputError: Unless the problem is a sequential plant or a network, and has resources.

        Examples:
            >>> import dynsched as ds
            >>> products = {"A": {"stages": [{"unit": "R1", "time": 2, "uses": {"steam": 3}}]}}
            >>> plant = ds.SequentialPlant(objective="makespan", resources={"steam": 4}, products=products)
            >>> ds.solve(plant).plot_loads().savefig("loads.png")
        """
        return plot(self, "loads")

    def __repr__(self) -> str:
        return f"<Result: {summary.headline(self)}>"

    def __str__(self) -> str:
        columns, rows = view(self, "short_table")
        if not rows:
            return printable(summary.as_text(self))
        return printable(f"{plain_table(columns, rows)}\n\n{summary.as_text(self)}")

    def _repr_html_(self) -> str:
        return html_table(summary.as_text(self), *view(self, "short_table"))


def load_result(path: FilePath) -> Result:
    """Read a result file as it stands. `verify` checks it.

    Args:
        path: A file that `Result.save` or `dynsched solve --out` wrote.

    Returns:
        The result, with the problem that it answers.

    Raises:
        InputError: If the file cannot be read, or holds no result.

    Examples:
        >>> import dynsched as ds
        >>> ds.solve(ds.example("swap")).save("result.json")
        >>> ds.load_result("result.json")
        <Result: makespan = 12, optimal>
    """
    return read_result(path, Result)


def verify(
    result: Result | FilePath,
    *,
    samples: int | None = None,
    uncertain: Mapping[str, str | Mapping[str, float]] | None = None,
    seed: int = 0,
) -> Verification:
    """Check a result anew: every rule of the plant, the replayed dynamics, and the result's own figures.

    The stored verdict is ignored. A bound cannot be confirmed, but an answer that beats it is a violation. So is a
    failure of recipes that are said to be robust.

    Args:
        result: A result, or the path of its file.
        samples: Also replay so many random samples of the uncertain parameters. By default none, or 1000 if
            `uncertain` is given. Their failures are reported, and are no violation.
        uncertain: The ranges to sample, such as `{"k0": "5%"}`, in place of those of the result's processes.
        seed: The seed of the samples.

    Returns:
        The verdict, with `ok`, `violations`, `replay_error` and `tolerances`, and after samples their `robustness`. A
        broken rule raises nothing.

    Raises:
        InputError: If the file cannot be read or holds no result, or if there are samples and no uncertain parameter.

    Examples:
        >>> import dynsched as ds
        >>> result = ds.solve(ds.example("swap"))
        >>> ds.verify(result).ok
        True
        >>> ds.verify(result.replace(objective=7)).ok
        False
    """
    from dynsched.verification.results import verify_result

    result = result if isinstance(result, ResultData) else load_result(result)
    if samples is None and uncertain is None:
        return verify_result(result)
    from dynsched.verification.samples.request import verify_with_samples

    return verify_with_samples(result, samples, uncertain, seed)


def verified_anew(result: Result) -> Result:
    """The result with today's verdict in place of its own, as its file may have been edited."""
    from dynsched.verification.results import has_answer

    return result.model_copy(update={"verification": verify(result)}) if has_answer(result) else result
