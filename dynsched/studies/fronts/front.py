"""A Pareto front, as users hold it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from dynsched.files import FilePath
from dynsched.problems.base import choose
from dynsched.problems.display import html_table
from dynsched.problems.errors import InputError
from dynsched.problems.sequential import MAXIMISED, SequentialPlant
from dynsched.reporting import front as report
from dynsched.reporting.study_files import write_study
from dynsched.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

RULES = ("utopia", "nadir")
MARGIN = 0.1  # of the front's extent, by which the default reference lies beyond the nadir


@dataclass(frozen=True)
class Point:
    """`values` are the verifier's, by objective."""

    values: dict[str, float]
    result: Result


@dataclass(frozen=True, repr=False)
class Front:
    """`points` run from the best in the first objective to the worst. `note` says why they are `complete`, or not."""

    plant: SequentialPlant
    objectives: list[str]
    method: str
    points: list[Point]
    complete: bool
    note: str
    seconds: float
    finished: bool  # neither the time limit nor Ctrl-C ended the search

    @property
    def utopia(self) -> dict[str, float]:
        """The best value of each objective among the points."""
        return self._extremes(best=True)

    @property
    def nadir(self) -> dict[str, float]:
        """The worst value of each objective among the points."""
        return self._extremes(best=False)

    def _extremes(self, *, best: bool) -> dict[str, float]:
        names = self.objectives if self.points else []
        return {n: (max if (n in MAXIMISED) == best else min)(p.values[n] for p in self.points) for n in names}

    def compromise(self, rule: str = "utopia") -> Point:
        """The point nearest the `utopia`, or furthest from the `nadir`, with each objective scaled to its range."""
        try:
            rule = choose(rule, RULES)
        except InputError as error:
            raise error.under("rule") from None
        self._need_points()
        return self.points[self._compromise(rule)]

    def _compromise(self, rule: str) -> int:
        utopia, nadir = self.utopia, self.nadir
        origin, spans = utopia if rule == "utopia" else nadir, {n: utopia[n] - nadir[n] for n in utopia}
        squares = [sum(((p.values[n] - origin[n]) / s) ** 2 for n, s in spans.items() if s) for p in self.points]
        return squares.index(min(squares) if rule == "utopia" else max(squares))

    def hypervolume(self, reference: Mapping[str, float] | None = None) -> float:
        """The size of what the points beat and is better than `reference`, in the product of the objectives' units.

        By default that lies a tenth of the front's extent beyond its nadir. To compare fronts, give both the same.
        """
        import moocore

        if reference is not None and not (isinstance(reference, Mapping) and set(reference) == set(self.objectives)):
            raise InputError(f"give a value for each of {', '.join(self.objectives)}, by name.", "reference")
        if not self.points:
            return 0.0
        utopia, names = self.utopia, self.objectives
        reference = reference or {name: worst + MARGIN * (worst - utopia[name]) for name, worst in self.nadir.items()}
        rows, corner = [[point.values[n] for n in names] for point in self.points], [reference[n] for n in names]
        return float(moocore.hypervolume(rows, corner, maximise=[name in MAXIMISED for name in names]))

    def to_frame(self) -> "DataFrame":
        """A row for each point: its values, its status and gap, the rule that picks it, and its batches in order."""
        from pandas import DataFrame

        return DataFrame(self.rows(), columns=[*self.objectives, *report.FACTS]).astype({"gap": float})

    def plot(self) -> "Figure":
        """The points, the utopia, the nadir and the compromises. Three objectives are shown in space and in pairs."""
        from dynsched.reporting.front_plot import plot_front

        self._need_points()
        title = f"{self.plant.name}: " * bool(self.plant.name) + self._headline()
        return plot_front(title, self.rows(), self.utopia, self.nadir)

    def save(self, path: FilePath) -> None:
        """Write the front with every result as JSON or, if the name ends in `.csv`, its table alone."""
        write_study(path, self.rows(), self._keys)

    def _keys(self) -> dict[str, Any]:
        keys = ("objectives", "method", "complete", "note", "seconds", "utopia", "nadir")
        return {
            **{key: getattr(self, key) for key in keys},
            "compromise": self._compromises(),
            "hypervolume": self.hypervolume(),
            "points": [{"values": point.values, "result": point.result} for point in self.points],
        }

    def _need_points(self) -> None:
        if not self.points:
            raise InputError(f"this front has no point. {self.note}")

    def _compromises(self) -> dict[str, int]:
        return {rule: self._compromise(rule) for rule in RULES if self.points}

    def rows(self) -> list[dict[str, Any]]:
        return report.table([(point.values, point.result) for point in self.points], self._compromises())

    def _headline(self) -> str:
        return report.headline(self.objectives, len(self.points), self.method, self.complete)

    def __repr__(self) -> str:
        return f"<Front: {self._headline()}>"

    def __str__(self) -> str:
        marked = {"utopia": self.utopia, "nadir": self.nadir}
        marked |= {report.RULES[rule]: self.points[n].values for rule, n in self._compromises().items()}
        return report.as_text(self._headline(), self.note, marked)

    def _repr_html_(self) -> str:
        return html_table(str(self), *report.short_table(self.objectives, self.rows()))
