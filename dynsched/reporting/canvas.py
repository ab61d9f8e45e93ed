"""Figures that need no display, and that pyplot does not show a second time."""

import textwrap
from io import BytesIO

from matplotlib.axes import Axes
from matplotlib.figure import Figure


class NotebookFigure(Figure):
    """Shows itself in Jupyter even where pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return as_png(self, dpi=100)


def new_figure(width: float, height: float) -> Figure:
    return NotebookFigure(figsize=(width, height), layout="constrained")


def as_png(figure: Figure, dpi: int = 150) -> bytes:
    picture = BytesIO()
    figure.savefig(picture, format="png", dpi=dpi)
    return picture.getvalue()


def plain_title(axes: Axes, text: str, inches: float) -> None:
    axes.set_title(textwrap.fill(text, int(12 * inches)), loc="left", fontsize=10, parse_math=False)
