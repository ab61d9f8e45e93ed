"""The problem of running one batch best."""

from typing import Annotated, Any, ClassVar, Self

from pydantic import Field

from dynsched.problems.base import one_of
from dynsched.problems.errors import Fault, InputError
from dynsched.problems.flat import FlatProcess
from dynsched.problems.flattening import flatten
from dynsched.problems.problem import Problem
from dynsched.problems.processes import Process
from dynsched.problems.variables import Expression


class ControlProblem(Problem):
    """One batch, run so as to maximise or minimise an expression at its final time."""

    PUBLIC_METHODS: ClassVar[tuple[str, ...]] = (*Problem.PUBLIC_METHODS, "from_pyomo")

    kind: Annotated[str, one_of("control")] = Field(
        default="control", description="Marks the problem as the optimal control of one batch."
    )
    process: Process = Field(description="The model of the batch.")
    maximize: Expression | None = Field(
        default=None,
        description='The expression to maximise at the final time, such as `"B"`. Give either this or `minimize`.',
    )
    minimize: Expression | None = Field(
        default=None,
        description='The expression to minimise at the final time, such as `"duration"`. Give either this or '
        "`maximize`.",
    )

    @classmethod
    def from_pyomo(cls, model: Any) -> Self:
        """Convert a pyomo.dae model, as its author wrote it, to an ordinary control problem.

        Args:
            model: A concrete model that has not been discretised, with one `ContinuousSet` and one objective. It is
                not changed. Its rules are called again, for the times between its own.

        Returns:
            A problem that holds only text and numbers. Its `process` can go into a plant.

        Raises:
            InputError: If the model has something that cannot be converted. The message names that component.

        Examples:
            >>> import dynsched as ds
            >>> import pyomo.environ as pyo
            >>> from pyomo.dae import ContinuousSet, DerivativeVar
            >>> m = pyo.ConcreteModel()
            >>> m.t = ContinuousSet(bounds=(0, 2))
            >>> m.x, m.u = pyo.Var(m.t), pyo.Var(m.t, bounds=(0, 3))
            >>> m.dx = DerivativeVar(m.x)
            >>> m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
            >>> m.x[0].fix(1)
            >>> m.goal = pyo.Objective(expr=m.x[2], sense=pyo.maximize)
            >>> round(ds.solve(ds.ControlProblem.from_pyomo(m)).objective, 4)
            7.0
        """
        from dynsched.problems.conversion.pyomo_models import problem_keys

        return cls(**problem_keys(model))

    def model_post_init(self, context: Any, /) -> None:
        if (self.maximize is None) == (self.minimize is None):
            raise InputError('give either maximize or minimize, above [process]: for example maximize = "B".')
        try:
            flat = self.flat()
        except InputError as error:
            faults = [each if each.place[:1] == (self.sense,) else _in_the_process(each) for each in error.faults]
            raise InputError.of(faults) from None
        if flat.previous:
            text = f'"{flat.previous[0]}" needs a process before this one in a route. For one batch, give a number.'
            raise InputError(text, "process")

    @property
    def maximizes(self) -> bool:
        return self.maximize is not None

    @property
    def sense(self) -> str:
        """The key of the objective."""
        return "maximize" if self.maximizes else "minimize"

    @property
    def has_dynamics(self) -> bool:
        return True

    def flat(self) -> FlatProcess:
        """The process with the objective, which may add integrals and peaks to it."""
        return flatten(self.process, (self.sense, getattr(self, self.sense)))


def _in_the_process(fault: Fault) -> Fault:
    return Fault(("process", *fault.place), fault.text)
