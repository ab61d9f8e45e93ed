"""How each variable stage's cost and amount depend on its duration, and how well simple functions follow that."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from dynsched.problems.display import counted, html_table
from dynsched.problems.errors import InputError
from dynsched.problems.results import AnyProblem
from dynsched.problems.sequential import HAND_OVERS, SequentialPlant
from dynsched.problems.uncertain_problems import refuse_uncertainty
from dynsched.scheduling.common.request import Request
from dynsched.solvers.logs import logging_timings, shown_if, timed
from dynsched.solvers.run import Options, Run, StoppedError

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from dynsched.reporting.curves import StageCurve


@dataclass(frozen=True, repr=False)
class Curves:
    """The curves of a plant's stages that have a `process` or a `curve`.

    Attributes:
        plant: The plant.
        stages: The curve of each stage on each of its units.
        failures: Why a stage has no curve.
    """

    plant: SequentialPlant
    stages: list[StageCurve]
    failures: list[str]

    def to_frame(self) -> DataFrame:
        """Tabulate the points of the curves.

        Returns:
            A pandas DataFrame with a row for each point. A point is `efficient` unless a shorter one is as good.

        Examples:
            >>> import dynsched as ds
            >>> curves = ds.curve(ds.example("multipurpose-recipes"))
            >>> set(curves.to_frame()["unit"])
            {'U2'}
        """
        from pandas import DataFrame

        from dynsched.reporting.curves import POINT_COLUMNS, point_rows

        return DataFrame([row for stage in self.stages for row in point_rows(stage)], columns=POINT_COLUMNS)

    def approximations(self) -> DataFrame:
        """Tabulate the approximations of the curves.

        Returns:
            A pandas DataFrame with a row for each approximation, with its formula and its errors.

        Examples:
            >>> import dynsched as ds
            >>> curves = ds.curve(ds.example("multipurpose-recipes"))
            >>> "formula" in curves.approximations()
            True
        """
        from pandas import DataFrame

        from dynsched.reporting.curves import FIT_COLUMNS, fit_rows

        return DataFrame([row for stage in self.stages for row in fit_rows(stage)], columns=FIT_COLUMNS)

    def plot(self) -> Figure:
        """Draw the points, the nominal recipes and the approximations.

        Returns:
            A Matplotlib figure.

        Raises:
            InputError: If no stage has a curve.

        Examples:
            >>> import dynsched as ds
            >>> curves = ds.curve(ds.example("multipurpose-recipes"))
            >>> curves.plot().savefig("curves.png")
        """
        from dynsched.reporting.curves_plot import plot_curves

        if not self.stages:
            raise InputError(f"there is no curve to plot. {' '.join(self.failures)}")
        return plot_curves(self.stages, self.plant.time_unit)

    def __repr__(self) -> str:
        return f"<Curves of {counted(len(self.stages), 'stage')}>"

    def _repr_html_(self) -> str:
        from dynsched.reporting.curves import fits_table, nominal_line

        lines = [nominal_line(stage, self.plant.time_unit) for stage in self.stages]
        return html_table("\n".join([*lines, *self.failures]), *fits_table(self.stages))


def curve(plant: AnyProblem, *, time_limit: float = 60.0, **options: Any) -> Curves:
    """Find how the cost and amount of each variable stage depend on its duration, and fit approximations.

    Args:
        plant: A sequential plant in which some stage has a `process` or a `curve`.
        time_limit: Seconds for all the stages.
        **options: `nominal`, `pieces`, and the options of `solve` that concern processes.

    Returns:
        Each stage's curve, nominal recipe and approximations, as the methods for variable recipes see them.

    Raises:
        InputError: If the plant has no such stage, or an option is not valid.

    Examples:
        >>> import dynsched as ds
        >>> ds.curve(ds.example("multipurpose-recipes"))
        <Curves of 3 stages>
    """
    from dynsched.recipes.approximations import KINDS, approximate
    from dynsched.recipes.verified import NoRecipeError
    from dynsched.reporting.curves import StageCurve
    from dynsched.scheduling.sequential.core.instance import Instance
    from dynsched.scheduling.sequential.surrogate.stages import variable_stages
    from dynsched.solvers.nlp.ipopt import check_solver

    plant = Request.of(plant).problem
    if not isinstance(plant, SequentialPlant):
        raise InputError(
            "a curve belongs to a stage of a sequential plant. Run this process in a product's stage.", "plant"
        )
    run = Run(Options(time_limit=time_limit, **options))
    if not run.options.ignore_uncertainty:
        refuse_uncertainty(plant, "a curve", "Ask for it with the uncertainty ignored.")
    check_solver(run.options.solver)
    if HAND_OVERS in plant.features():
        text = "stages that hand over have no curves of their own, as each depends on the one before."
        raise InputError(f"{text} Put numbers in place of previous, or solve the plant.", "products")
    stages = variable_stages(Instance.of(plant), run)
    found = []
    failures = []
    if not stages:
        raise InputError("no stage that can be run has a process, or a curve of several points. Add one.", "products")
    for step, stage in stages.items():
        try:
            with (
                shown_if(run.options.verbose),
                logging_timings(),
                timed(f"the curve of {stage.group.product} on {step.unit}"),
            ):
                fits = {kind: approximate(stage.curve, kind, run.options.pieces) for kind in KINDS}
            found.append(StageCurve(stage.group.product, stage.number, step.unit, stage.curve, stage.nominal[0], fits))
        except NoRecipeError as error:
            failures.append(str(error))
        except StoppedError:
            failures.append(f"Time ran out before the curve of {stage.group.product} on {step.unit}. Raise the limit.")
    return Curves(plant, found, failures)
