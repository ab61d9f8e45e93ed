"""A fit, as users hold it."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

from dynsched.files.documents import read_fit, write_result
from dynsched.files.text import FilePath, write_whole
from dynsched.problems.display import html_table
from dynsched.problems.errors import printable
from dynsched.problems.fits import FitData
from dynsched.problems.results import Verification
from dynsched.reporting import fit_summary
from dynsched.reporting.tables import plain_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Fit(FitData):
    """Fitted parameters with their errors, the process and its records.

    It prints as a table and a summary, and shows itself in Jupyter. `solve` takes it as its `parameters`.

    Examples:
        >>> import dynsched as ds
        >>> decay = ds.Process(duration=2, parameters={"k": 1}, states={"A": {"initial": 1, "rate": "-k * A"}})
        >>> k = ds.fit(decay, {"t": [1, 2, 3], "A": [0.6, 0.37, 0.22]}, "k").parameters["k"]
        >>> round(k.value, 2), k.interval[0] < 0.5 < k.interval[1]
        (0.5, True)
    """

    PUBLIC_METHODS: ClassVar[tuple[str, ...]] = ("save", "to_dict", "to_frame", "verify", "plot", "report", "replace")

    def save(self, path: FilePath) -> None:
        """Write the fit as JSON, with its process and records.

        Args:
            path: The file to write.

        Raises:
            InputError: If the file cannot be written.

        Examples:
            >>> import dynsched as ds
            >>> decay = ds.Process(duration=2, parameters={"k": 1}, states={"A": {"initial": 1, "rate": "-k * A"}})
            >>> ds.fit(decay, {"t": [1, 2], "A": [0.6, 0.37]}, "k").save("fit.json")
        """
        write_result(path, self)

    def to_frame(self, table: str = "parameters") -> DataFrame:
        """Give one of the fit's tables as a pandas DataFrame.

        Args:
            table: `"parameters"` has a row for each unknown, and `"correlation"` a column too. `"residuals"` has a row
                for each sample, with the replayed value and the residual over its sigma.

        Returns:
            The table.

        Raises:
            InputError: If there is no such table.

        Examples:
            >>> import dynsched as ds
            >>> decay = ds.Process(duration=2, parameters={"k": 1}, states={"A": {"initial": 1, "rate": "-k * A"}})
            >>> list(ds.fit(decay, {"t": [1, 2], "A": [0.6, 0.37]}, "k").to_frame("residuals"))
            ['batch', 'name', 't', 'measured', 'model', 'residual']
        """
        from pandas import DataFrame

        columns, rows = fit_summary.table(self, table)
        return DataFrame(rows, columns=columns)

    def verify(self) -> Verification:
        """Replay the records anew with the fitted values, and compare the sum of squares.

        Returns:
            The verdict, with `ok` and `violations`. It does not cover the errors, or that no better fit exists.

        Examples:
            >>> import dynsched as ds
            >>> decay = ds.Process(duration=2, parameters={"k": 1}, states={"A": {"initial": 1, "rate": "-k * A"}})
            >>> ds.fit(decay, {"t": [1, 2], "A": [0.6, 0.37]}, "k").replace(objective=0).verify().ok
            False
        """
        from dynsched.verification.fits import verify_fit

        return verify_fit(self)

    def plot(self, batch: str | None = None) -> Figure:
        """Draw the samples, the replayed model and the residuals of each measured column.

        Args:
            batch: The name of the one batch to draw, which also shows its controls. By default all are drawn together.

        Returns:
            A Matplotlib figure.

        Raises:
            InputError: If no batch has this name.

        Examples:
            >>> import dynsched as ds
            >>> decay = ds.Process(duration=2, parameters={"k": 1}, states={"A": {"initial": 1, "rate": "-k * A"}})
            >>> ds.fit(decay, {"t": [1, 2], "A": [0.6, 0.37]}, "k").plot().savefig("fit.png")
        """
        from dynsched.reporting.fit_plots import plot_fit

        return plot_fit(self, batch)

    def report(self, path: FilePath) -> None:
        """Verify the fit anew, and write it as one HTML file that works offline.

        Args:
            path: The file to write.

        Raises:
            InputError: If the file cannot be written.

        Examples:
            >>> import dynsched as ds
            >>> decay = ds.Process(duration=2, parameters={"k": 1}, states={"A": {"initial": 1, "rate": "-k * A"}})
            >>> ds.fit(decay, {"t": [1, 2], "A": [0.6, 0.37]}, "k").report("fit.html")
        """
        from dynsched.reporting.report.fit_page import fit_html

        write_whole(path, fit_html(self).encode())

    def __repr__(self) -> str:
        return f"<Fit: {fit_summary.headline(self)}>"

    def __str__(self) -> str:
        return printable(f"{plain_table(*fit_summary.short_table(self))}\n\n{fit_summary.as_text(self)}")

    def _repr_html_(self) -> str:
        return html_table(fit_summary.as_text(self), *fit_summary.short_table(self))


def load_fit(path: FilePath) -> Fit:
    """Read the file of a fit as it stands. `Fit.verify` checks it.

    Args:
        path: A file that `Fit.save` or `dynsched fit --out` wrote.

    Returns:
        The fit, with its process and records.

    Raises:
        InputError: If the file cannot be read, or holds no fit.

    Examples:
        >>> import dynsched as ds
        >>> decay = ds.Process(duration=2, parameters={"k": 1}, states={"A": {"initial": 1, "rate": "-k * A"}})
        >>> ds.fit(decay, {"t": [1, 2], "A": [0.6, 0.37]}, "k").save("fit.json")
        >>> ds.load_fit("fit.json").verify().ok
        True
    """
    return read_fit(path, Fit)
