"""A batch process as the user writes it: differential and algebraic equations, with phases, events and tables."""

import warnings
from collections.abc import Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_validator

from dynsched.problems import hints
from dynsched.problems.base import Number, Table, one_of
from dynsched.problems.errors import InputError, InputWarning, Place, spell, suggest
from dynsched.problems.expressions import FUNCTIONS, Node, calls_in, names_in
from dynsched.problems.indices import stem_of
from dynsched.problems.parser import APPLIED, CLOCK_NAMES, INDEXED, NAME, PREVIOUS, is_test, parse, parse_conditions
from dynsched.problems.resolving import at_place
from dynsched.problems.uncertainty import ConfidenceRegion, ShareOrRange
from dynsched.problems.variables import (
    Algebraic,
    Conditions,
    Control,
    Decision,
    Definition,
    Duration,
    DurationOrValue,
    Expression,
    OfParameters,
    Parameter,
    PhaseControl,
    State,
    is_rising,
)

NAMED_TABLES = ("parameters", "definitions", "states", "controls", "decisions", "algebraics")
MAX_POINTS = 10_000
MAX_EVENTS = 400
MAX_PHASES = 30


class LookupTable(Table):
    """A function of one argument, given by its values at some points. The end values hold beyond the ends."""

    x: list[Number] = Field(
        description='The rising values of the argument. In a problem file, `file = "data.csv"` may stand in place of '
        "`x` and `y`, and reads them from the first two columns of a CSV file or a sheet."
    )
    y: list[Number] = Field(description="The value of the function at each of those.")
    interpolation: Annotated[str, one_of("linear", "constant", "cubic")] = Field(
        default="linear",
        description='`"linear"` joins the points by straight lines, `"constant"` holds each value until the next '
        'point, and `"cubic"` is the spline with not-a-knot ends.',
    )

    @model_validator(mode="before")
    @classmethod
    def _has_its_numbers(cls, given: Any) -> Any:
        if isinstance(given, str) or (isinstance(given, Mapping) and "file" in given):
            raise InputError("only a problem file can name a table's file. Load one with ds.load, or give x and y.")
        return given

    def model_post_init(self, context: Any, /) -> None:
        if len(self.x) != len(self.y):
            raise InputError(f"there are {len(self.x)} values of x and {len(self.y)} of y. Give as many of each.", "y")
        if not 2 <= len(self.x) <= MAX_POINTS:
            raise InputError(f"there are {len(self.x)} points. Give 2 to {MAX_POINTS}.", "x")
        if max(map(abs, (*self.x, *self.y))) > 1e100:
            raise InputError("a number is above 1e100. Rescale the table.")
        least_step = max(1e-13 * (max(self.x) - min(self.x)), 1e-100)
        if not is_rising(self.x, least_step):
            late = next(n for n in range(1, len(self.x)) if not is_rising(self.x[n - 1 : n + 1], least_step))
            cause = f"{self.x[late]:g} does not lie above the {self.x[late - 1]:g} before it."
            raise InputError(f"{cause} Sort the points by x, and give each x once.", "x", late)


class Event(Table):
    """A dose, a sample or any other jump of states at one instant."""

    at: Expression = Field(
        description="The time from the start of the batch: a number, or an expression of parameters and decisions. "
        "An event after the batch's end does not happen."
    )
    set: dict[str, Expression] = Field(
        description='The new values of states, such as `{ G = "G + d" }`. The expressions use the values from just '
        "before."
    )

    @model_validator(mode="before")
    @classmethod
    def _has_a_time(cls, given: Any) -> Any:
        at = given.get("at") if isinstance(given, Mapping) else None
        with at_place("at"):
            if isinstance(at, str) and is_test(parse(at)):
                raise InputError(
                    "this is a test, and a time is needed. End a phase on it, and give the next one a set."
                )
        return given


class Phase(Table):
    """One part of a batch, such as heating or feeding, whose length the optimiser chooses."""

    name: str = Field(description="What the recipe, the charts and the messages call the phase.")
    duration: DurationOrValue = Field(
        default=Duration(), description="How long the phase may last: a range or a fixed time. By default it is free."
    )
    controls: dict[str, PhaseControl] = Field(
        default={},
        description="For controls of the process: a value that fixes one in this phase, or a table that replaces "
        "some of its keys.",
    )
    parameters: dict[str, OfParameters] = Field(
        default={}, description="Values that replace those of the process, and of a plant's stage, in this phase."
    )
    path: Conditions = Field(default=[], description="Conditions that hold throughout this phase.")
    final: Conditions = Field(default=[], description="Conditions that hold at the end of this phase.")
    set: dict[str, Expression] = Field(
        default={}, description="New values of states as this phase starts, as in an event, for instance for seeding."
    )


class Process(Table):
    """The dynamic model of one batch, as differential and algebraic equations with their limits.

    A name may have an index or a range of them, as in `"x[1..20]"`. Its expressions then use `i` for the index.

    Examples:
        >>> import dynsched as ds
        >>> decay = ds.Process(duration=1, states={"A": ds.State(initial=1, rate="-2 * A")})
        >>> round(ds.simulate(decay).final["A"], 4)
        0.1353
    """

    PUBLIC_METHODS: ClassVar[tuple[str, ...]] = ("replace", "from_casadi")

    duration: DurationOrValue = Field(
        description="How long the batch may run: a range with either end open, or a value for a fixed duration."
    )
    parameters: dict[str, Parameter] = Field(
        default={},
        description="Named numbers, or lists that are read from 1 as `k[1]`. A plant's stage or task may override "
        "them.",
    )
    definitions: dict[str, Definition] = Field(
        default={}, description="Named expressions, such as a rate constant. They may use one another, in any sequence."
    )
    tables: dict[str, LookupTable] = Field(
        default={}, description="Lookup tables and logged inputs, by name. An expression calls one as `inflow(t)`."
    )
    states: dict[str, State] = Field(default={}, description="The differential variables, by name.")
    controls: dict[str, Control] = Field(default={}, description="The inputs that may vary during the batch, by name.")
    decisions: dict[str, Decision] = Field(
        default={},
        description="The values that are chosen once for each batch, by name. A state's `initial` may use them.",
    )
    algebraics: dict[str, Algebraic] = Field(default={}, description="The algebraic variables, by name.")
    events: list[Event] = Field(
        default=[], description="Doses and other jumps of the states. Those at one time happen in the sequence listed."
    )
    phases: list[Phase] = Field(
        default=[], description="The parts of the batch, in their sequence. Their lengths add up to the duration."
    )
    path: Conditions = Field(
        default=[],
        description='Conditions with `<=`, `>=` or `==` that hold throughout the batch, such as `"295 <= T <= 370"`.',
    )
    final: Conditions = Field(
        default=[],
        description='Conditions with `<=`, `>=` or `==` that hold at the end of the batch, such as `"A <= 0.05"`.',
    )
    amount: Expression | None = Field(
        default=None,
        description="What the batch yields in a sequential plant, taken at the final time. It replaces the product's "
        "`amount`. If two processes of a route give one, only the later one's is sold.",
    )
    cost: Expression | None = Field(
        default=None,
        description="What the batch costs in a plant, taken at the final time. It adds to the other costs.",
    )
    impact: Expression | None = Field(
        default=None,
        description="The batch's environmental impact in a plant, taken at the final time. It adds to the other "
        "impacts.",
    )
    uses: dict[str, Expression] = Field(
        default={},
        description="The load that the batch puts on each of the plant's resources at every instant, such as "
        '`{ cooling = "heat * r" }`. It adds to the `uses` of the stage.',
    )
    uncertain: dict[str, ShareOrRange] = Field(
        default={},
        description='The parameters that are not known exactly, such as `{ k0 = "10%", dH = { min = 900, max = 1200 } '
        "}`. Recipes then meet every condition over these ranges. A share follows a stage's own value.",
    )
    confidence_regions: list[ConfidenceRegion] = Field(
        default=[], description="Where fits place the parameters. A region replaces the `uncertain` of those in it."
    )

    @classmethod
    def from_casadi(cls, dae: Mapping[str, Any], /, initial: Any = None, **keys: Any) -> Self:
        """Convert the equations of a CasADi model to an ordinary process.

        Args:
            dae: The dictionary that CasADi's integrators take, in SX or MX: `x` and `ode`, and optionally `u`, `p`,
                `z`, `alg`, `t` and `quad`. The symbols give the names, and a vector `c` gives `c[0]`, `c[1]` and so on.
            initial: The initial value of each state by name, where a vector takes a list. Or one list for all of `x`.
            **keys: The other keys of a process, such as `duration`. `states`, `controls` and `algebraics` add keys
                such as `min` to the model's variables. Each symbol of `p` goes into `parameters`, `decisions` or
                `controls`.

        Returns:
            A process that holds only text and numbers, so it is saved, verified and replayed like any other.

        Raises:
            InputError: If a value is missing, or the model has something that expressions cannot state.

        Examples:
            >>> import casadi as ca
            >>> import dynsched as ds
            >>> A, k = ca.SX.sym("A"), ca.SX.sym("k")
            >>> dae = {"x": A, "p": k, "ode": -k * A}
            >>> decay = ds.Process.from_casadi(dae, initial={"A": 1}, duration=1, parameters={"k": 2})
            >>> round(ds.simulate(decay).final["A"], 4)
            0.1353
        """
        from dynsched.problems.conversion.casadi_models import process_keys

        return cls(**process_keys(dae, initial, keys))

    def model_post_init(self, context: Any, /) -> None:
        if self.duration.high <= 0:
            raise InputError("a process cannot run in no time. Give a duration above 0.", "duration")
        for key, most in (("events", MAX_EVENTS), ("phases", MAX_PHASES)):
            if len(entries := getattr(self, key)) > most:
                raise InputError(f"{len(entries)} {key} are more than the limit. Give {most} or fewer.", key)
        self._check_declarations()
        self._check_phase_names()
        self._warn_of_slips()
        for place, tree in self._trees():
            self.check_calls(tree, *place)
        trees = {name: parse(source) for name, source in self.definitions.items()}
        in_order_of_use(trees)

    @property
    def is_uncertain(self) -> bool:
        return bool(self.uncertain or self.confidence_regions)

    def with_parameters(self, overrides: Mapping[str, float | list[float]]) -> "Process":
        """The process as one stage runs it. A stage may also supply parameters that have no default here."""
        if not overrides:
            return self
        trees = [tree for _, tree in self._trees()]
        lists = {str(each.function).removesuffix(INDEXED) for each in calls_in(*trees) if INDEXED in str(each.function)}
        used = {name for name in names_in(*trees) | lists if not name.startswith(PREVIOUS)}
        in_keys = {name for key in self._keys() for name in NAME.findall(key)}
        open_names = {*map(stem_of, self.parameters), *((used | in_keys) - self._stems() - set(CLOCK_NAMES))}
        for name in overrides:
            if name.partition("[")[0] not in open_names:
                remedy = suggest(name, sorted(open_names))
                raise InputError(f"the process has no such parameter. {remedy}", "parameters", name)
        return self.replace(parameters={**self.parameters, **overrides})

    def check_calls(self, tree: Node, *place: str | int) -> None:
        """Whatever is called is a function or one of the tables."""
        for node in calls_in(tree):
            name = str(node.function).removesuffix(APPLIED)
            if name == node.function or name in (*self.tables, *hints.NEWER_FUNCTIONS, "min", "max"):
                continue
            if name in self._stems():
                raise InputError(hints.for_called_variable(name, node.arguments[0]), *place)
            raise InputError(hints.for_unknown_function(name, self.tables), *place)

    def _check_declarations(self) -> None:
        seen: dict[str, str] = {}
        for table in NAMED_TABLES:
            for key in getattr(self, table):
                try:
                    stem_of(key)
                except InputError as error:
                    raise error.under(table, key) from None
                if key in CLOCK_NAMES:
                    raise InputError(f'"{key}" is the batch\'s own clock. Choose another name.', table, key)
                if seen.setdefault(key, table) != table:
                    raise InputError(f"this name is also among the {seen[key]}. Rename one of them.", table, key)
        for name in self.tables:
            if not NAME.fullmatch(name):
                raise InputError("expressions cannot use this name. Use letters, digits and _.", "tables", name)
            if name in (*FUNCTIONS, "ln", "pow", "if"):
                raise InputError("a function has this name. Rename the table.", "tables", name)

    def _check_phase_names(self) -> None:
        names = [phase.name for phase in self.phases]
        for number, name in enumerate(names):
            if not name:
                raise InputError('the name is empty. Give one, such as "heat".', "phases", number, "name")
            if name in names[:number]:
                raise InputError(f'an earlier phase is named "{name}" too. Rename one.', "phases", number, "name")

    def _warn_of_slips(self) -> None:
        """Either is most often a slip in the units."""
        for number, event in enumerate(self.events):
            if isinstance(event.at, float) and event.at > self.duration.high:
                text = f"{event.at:g} is after the longest duration, {self.duration.high:g}, so this never happens."
                warnings.warn(f"{spell(('events', number, 'at'))}: {text}", InputWarning, stacklevel=2)
        for number, phase in enumerate(self.phases):
            for name, value in phase.controls.items():
                own = self.controls.get(name)
                if own is not None and isinstance(value, float) and value and not own.low <= value <= own.high:
                    text = f"{value:g} is outside the control's own range, which does not hold in this phase."
                    warnings.warn(f"{spell(('phases', number, 'controls', name))}: {text}", InputWarning, stacklevel=2)

    def _keys(self) -> Iterator[str]:
        return (key for table in NAMED_TABLES for key in getattr(self, table))

    def _stems(self) -> set[str]:
        return set(map(stem_of, self._keys()))

    def _trees(self) -> Iterator[tuple[Place, Node]]:
        """Of every expression and condition, as it was written."""
        for key, value in self:
            if key in Process.model_fields and key not in ("tables", "parameters", "uncertain", "confidence_regions"):
                yield from _trees_in(value, (key,), are_conditions=key in ("path", "final"))


def _trees_in(value: Any, place: Place, are_conditions: bool = False) -> Iterator[tuple[Place, Node]]:
    if isinstance(value, Table):
        for key, each in value:
            if key not in ("name", "unit"):
                yield from _trees_in(each, (*place, key), key in ("path", "final", "equation"))
    elif isinstance(value, dict | list):
        entries: Any = value.items() if isinstance(value, dict) else enumerate(value)
        for entry, each in entries:
            yield from _trees_in(each, (*place, entry), are_conditions)
    elif isinstance(value, str) and are_conditions:
        yield from ((place, side) for each in parse_conditions(value) for side in (each.left, each.right))
    elif isinstance(value, str):
        yield place, parse(value)


def in_order_of_use(definitions: Mapping[str, Node]) -> dict[str, Node]:
    """Each definition after those that it uses."""
    uses = {name: sorted(names_in(tree) & definitions.keys()) for name, tree in definitions.items()}
    try:
        return {name: definitions[name] for name in TopologicalSorter(uses).static_order()}
    except CycleError as error:
        ring = error.args[1][::-1]
        text = f"this definition refers to itself ({' -> '.join(ring):.200}). Break the loop, or use algebraics."
        raise InputError(text, "definitions", ring[0]) from None
