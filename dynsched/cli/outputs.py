"""Files that commands write."""

from pathlib import Path
from typing import TYPE_CHECKING

from dynsched.problems.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from dynsched.result import Result


def prepare_folder(plots: Path | None) -> None:
    from dynsched.files.text import check_writable, make_folder

    if plots is not None:
        make_folder(plots)
        check_writable(plots / "gantt.png")


def prepare_file(path: Path | None, flag: str, *others: Path | None) -> None:
    """Find out now, before a long solve, whether it can be written without the loss of another."""
    from dynsched.files.text import check_writable

    if path is None:
        return
    check_writable(path)
    for other in filter(None, others):
        if path.resolve() == other.resolve() or (path.is_file() and other.is_file() and path.samefile(other)):
            raise InputError(f"this would overwrite {other}, which the command needs too. Choose another name.", flag)


def write_plots(result: "Result", folder: Path) -> None:
    from dynsched.reporting.views import plot, plots_of

    for name in plots_of(result):
        write_figure(folder / f"{name}.png", plot(result, name))


def write_figure(path: Path, figure: "Figure") -> None:
    from dynsched.files.text import write_whole
    from dynsched.reporting.canvas import as_png

    write_whole(path, as_png(figure))
