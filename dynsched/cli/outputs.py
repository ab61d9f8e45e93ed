"""Files that commands write."""

from pathlib import Path
from typing import TYPE_CHECKING

from dynsched.problems.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from dynsched.result import Result


def prepare_outputs(file: Path, out: Path | None, plots: Path | None) -> None:
    from dynsched.files.text import check_writable, make_folder

    if plots is not None:
        make_folder(plots)
        check_writable(plots / "gantt.png")
    if out is not None:
        check_writable(out)
        if out.is_file() and out.samefile(file):
            raise InputError("the result would overwrite the problem file. Choose another name.", "--out")


def write_plots(result: "Result", folder: Path) -> None:
    from dynsched.reporting.views import plots_of, view

    for plot in plots_of(result):
        write_figure(folder / f"{plot}.png", view(result, plot)(result))


def write_figure(path: Path, figure: "Figure") -> None:
    from dynsched.files.text import write_whole
    from dynsched.reporting.canvas import as_png

    write_whole(path, as_png(figure))
