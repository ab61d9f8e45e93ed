"""Run a recipe again with a Runge-Kutta integrator, and check every limit of its process."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from dynsched.problems.arrays import Array, Mask
from dynsched.problems.expressions import Condition, Node
from dynsched.problems.flat import SAME_TIME, FlatProcess, in_phase
from dynsched.problems.results import Tolerances
from dynsched.problems.schedules import Recipe
from dynsched.verification.integration import Accuracy, Integration
from dynsched.verification.past import granted, is_to_come, samples_to_come
from dynsched.verification.recipe_rules import limit_violations, past_violations, structural_faults
from dynsched.verification.series import Series
from dynsched.verification.table_ranges import beyond_the_tables
from dynsched.verification.timeline import Transition, TransitionKind, constants_of
from dynsched.verification.tolerances import TOLERANCES

_FINAL = "the final condition"
_IN_THE_PAST = "which replanning could not change"
_UNAVOIDABLE = "as no recipe was found that keeps it after what had happened"


class Excess(NamedTuple):
    """By how much a condition's left side is above its right side at worst, and how much the verifier allows.

    For an equation, `amount` is the difference of the greatest magnitude, with its sign.
    """

    label: str
    condition: Condition
    amount: float
    allowed: float
    state: str | None = None  # the state or algebraic whose `min` or `max` this is
    time: float = 0.0

    @property
    def size(self) -> float:
        """How far the condition is passed."""
        return abs(self.amount) if self.condition.sense == "==" else self.amount

    @property
    def is_final(self) -> bool:
        return self.label.startswith(_FINAL)


class Replay:
    """What really happens when a recipe is run.

    `values` has the states, controls, algebraics, phases and discontinuities at `times`, as far as the integration got.
    A time appears twice where any may jump. `path_excess` (at each time) and `final_excess` are relative to each
    limit's scale.

    In a replanned batch these and `excesses` cover only the rest, and are net of its allowances. `true_excesses` are
    not, and have the past's figure for a limit that no longer applies. `excused` says which limits are passed.
    """

    def __init__(self, process: FlatProcess, recipe: Recipe) -> None:
        self.process = process
        self.recipe = recipe
        self.violations: list[str] = []
        self.undefined: list[str] = []  # those violations that are an expression's lack of a finite value
        self.failure: str | None = None  # why the batch could not be followed to its end
        self.amount: float | None = None
        self.cost: float | None = None
        self.impact: float | None = None
        self.error: float | None = None
        self.furthest = "", 0.0  # the state and the time of that error
        self.times: Array = np.empty(0)
        self.values: dict[str, Array] = {}
        self.path_excess: Array = np.empty(0)
        self.final_excess = 0.0
        self.excesses: list[Excess] = []
        self.true_excesses: list[Excess] = []
        self.excused: list[str] = []
        self.worst_excused: dict[tuple[str, str], tuple[float, str]] = {}  # by limit and reason, its size and text
        self.series: Series | None = None
        self.warnings: list[str] = []
        self.transitions: list[Transition] = []
        self.first_pieces: Mapping[str, int] = {}  # of the discontinuities
        self.have_slid: set[str] = set()  # those along whose level the batch has slid

    @property
    def ok(self) -> bool:
        return not self.violations

    @property
    def outcome(self) -> Array:
        """The duration, amount, cost and impact. What the process lacks is 0."""
        return np.array([self.recipe.duration, self.amount or 0.0, self.cost or 0.0, self.impact or 0.0])

    def add_undefined(self, violation: str) -> None:
        self.violations.append(violation)
        self.undefined.append(violation)

    def final(self, node: Node) -> float:
        """An expression's value at the final time; NaN if the batch did not get there."""
        if self.failure or self.series is None:
            return math.nan
        return float(self.series(node)[-1])


def replay(
    process: FlatProcess,
    recipe: Recipe,
    tolerances: Tolerances = TOLERANCES,
    *,
    stop: Callable[[], bool] | None = None,
    accuracy: Accuracy = Accuracy.USUAL,
) -> Replay:
    """Whatever goes wrong is a violation, not an exception.

    The integration ends early once `stop()` is true.
    """
    found = Replay(process, recipe)
    missing = list(structural_faults(process, recipe, tolerances))
    found.violations += [*missing, *limit_violations(process, recipe, tolerances)]
    if missing:
        found.failure = missing[0]
        return found
    integration = Integration(process, recipe, stop, accuracy)
    found.failure = integration.failure
    found.values = dict(integration.values)
    found.times = found.values.pop("t")
    found.path_excess = np.zeros(len(found.times))
    found.transitions = integration.transitions
    found.first_pieces = integration.first_pieces or {}
    found.have_slid = integration.have_slid
    found.series = series = Series(process, {**integration.values, **constants_of(process, recipe)})
    if found.failure:
        found.violations.append(found.failure)
        if integration.is_not_finite:
            found.undefined.append(found.failure)
        return found
    found.excused += (f"{text}, {_IN_THE_PAST}" for text in past_violations(process, recipe, tolerances))
    _check_path(found, series, tolerances)
    _check_final(found, series, tolerances)
    for key in ("amount", "cost", "impact"):
        if (tree := getattr(process, key)) is not None:
            if math.isfinite(value := found.final(tree)):
                setattr(found, key, value)
            else:
                found.add_undefined(f"{process.quoted(key)} has no finite value at the final time")
    if accuracy is not Accuracy.ROUGH:
        found.warnings = list(beyond_the_tables(process, series))
    _compare_with_collocation(found)
    return found


def _path_conditions(process: FlatProcess) -> Iterator[tuple[str | None, Condition]]:
    yield from process.limits()
    yield from ((None, condition) for condition in process.path)


def _applies(condition: Condition, series: Series) -> Mask:
    """At which samples a path condition has to hold."""
    if condition.phases is None:
        return np.ones(len(series("t")), dtype=bool)
    applies: Mask = np.any([series(in_phase(phase)) for phase in condition.phases], axis=0)
    return applies


def _last_sample(condition: Condition, series: Series) -> int:
    """That at which a final condition has to hold."""
    return int(np.flatnonzero(_applies(condition, series)).max(initial=0))


def _difference(condition: Condition, series: Series) -> Array:
    return series(condition.left) - series(condition.right)


def _excess(condition: Condition, difference: Array) -> Array:
    return np.abs(difference) if condition.sense == "==" else difference


def _scale(condition: Condition, process: FlatProcess, series: Series) -> float:
    """The size of what is compared. A state that the user has scaled is never taken to be smaller than that."""
    sides = (condition.left, condition.right)
    given = [process.states[side].scale or 0.0 for side in sides if isinstance(side, str) and side in process.states]
    return max(*map(series.size, sides), *given) or 1.0


def _final_scale(condition: Condition, process: FlatProcess, series: Series) -> float:
    scale = _scale(condition, process, series)
    for side in (condition.left, condition.right):
        if target := (side if isinstance(side, float) else process.parameters.get(str(side))):
            scale = min(scale, 100 * abs(target))  # a trace limit is not lost in the size of the charge
    return scale


def excesses_if_ended(process: FlatProcess, series: Series) -> Array:
    """For each time, the largest relative excess of any condition if the batch ended then. For screening.

    A final equation counts as met at the samples on either side of its root.
    """
    worst = np.zeros_like(series("t"))
    for _, condition in _path_conditions(process):
        excess = _excess(condition, _difference(condition, series)) / _scale(condition, process, series)
        worst = np.maximum(worst, np.maximum.accumulate(np.where(_applies(condition, series), excess, 0.0)))
    for condition in process.final:
        difference = _difference(condition, series)
        excess = _excess(condition, difference) / _final_scale(condition, process, series)
        if process.phase_of(condition) < len(process.phases) - 1:
            excess[:] = excess[_last_sample(condition, series)]
        elif condition.sense == "==":
            roots = np.flatnonzero(np.diff(np.sign(difference)))
            excess[roots] = excess[roots + 1] = 0.0
        worst = np.maximum(worst, excess)
    return np.where(np.isnan(worst), np.inf, worst)


def _peak_between(times: Array, values: Array, highest: int) -> float:
    """The top of the parabola through the highest sample and its neighbours, where they are about evenly spaced."""
    peak = float(values[highest])
    if not 0 < highest < len(times) - 1 or not math.isfinite(peak):
        return peak
    before, after = np.diff(times[highest - 1 : highest + 2])
    if not 0 < max(before, after) < 3 * min(before, after):
        return peak
    rise, fall = np.diff(values[highest - 1 : highest + 2]) / (before, after)
    if not math.inf > rise > fall > -math.inf:
        return peak
    bend = (rise - fall) / (before + after)
    return peak + float((rise - bend * before) ** 2 / (4 * bend))


def _check_path(found: Replay, series: Series, tolerances: Tolerances) -> None:
    to_come = samples_to_come(found.recipe, found.times)
    for state, condition in _path_conditions(found.process):
        label = condition.label("the limit" if state else "the path condition")
        difference, applies = _difference(condition, series), _applies(condition, series)
        scale = _scale(condition, found.process, series)
        blank = Excess(label, condition, 0.0, tolerances.path * scale, state)
        if (applies & ~to_come).any():
            past = _at_worst(blank, found.times, difference, applies & ~to_come)
            _excuse(found, past, _exceeded(past), _IN_THE_PAST)
            if not (applies := applies & to_come).any():
                found.true_excesses += [past] if math.isfinite(past.amount) else []
                continue
        true = net = _at_worst(blank, found.times, difference, applies)
        if not math.isfinite(true.amount):
            found.add_undefined(f"{label} has no finite value at t = {true.time:.6g}")
            continue
        if (allowed := granted(found.recipe, condition, "path", found.times)).any():
            difference = _net(condition, difference, allowed)
            net = _at_worst(blank, found.times, difference, applies)
        excess = np.where(applies, _excess(condition, difference), -math.inf)
        excess[np.argmax(excess)] = net.size
        found.path_excess = np.maximum(found.path_excess, excess / scale)
        _judge(found, true, net, _exceeded)


def _check_final(found: Replay, series: Series, tolerances: Tolerances) -> None:
    for condition in found.process.final:
        label = condition.label(_FINAL)
        last = _last_sample(condition, series)
        difference, time = _difference(condition, series)[[last]], found.times[[last]]
        scale = _final_scale(condition, found.process, series)
        true = Excess(label, condition, float(difference[0]), tolerances.final * scale, time=float(time[0]))
        if not is_to_come(found.recipe, true.time):
            _excuse(found, true, _missed(true), _IN_THE_PAST)
            found.true_excesses += [true] if math.isfinite(true.amount) else []
        elif not math.isfinite(true.amount):
            found.add_undefined(f"{label} has no finite value")
        else:
            allowed = granted(found.recipe, condition, "final", time)
            net = true._replace(amount=float(_net(condition, difference, allowed)[0]))
            found.final_excess = max(found.final_excess, net.size / scale)
            _judge(found, true, net, _missed)


def _at_worst(blank: Excess, times: Array, difference: Array, applies: Mask) -> Excess:
    """`blank` with the amount and the time of the worst of these samples."""
    excess = np.where(applies, _excess(blank.condition, difference), -math.inf)
    worst = int(np.argmax(excess))  # the first NaN, if there is one
    amount = _peak_between(times, excess, worst) if blank.condition.sense == "<=" else float(difference[worst])
    return blank._replace(amount=amount, time=float(times[worst]))


def _net(condition: Condition, difference: Array, allowed: Array) -> Array:
    """An equation may be off by its allowance in either direction."""
    return difference - (np.clip(difference, -allowed, allowed) if condition.sense == "==" else allowed)


def _exceeded(excess: Excess) -> str:
    return f"{excess.label} is exceeded by {excess.size:.3g} at t = {excess.time:.6g}"


def _missed(excess: Excess) -> str:
    return f"{excess.label} is missed by {excess.size:.3g}"


def _judge(found: Replay, true: Excess, net: Excess, in_words: Callable[[Excess], str]) -> None:
    """`net` is what remains of the `true` excess beyond the allowance."""
    found.true_excesses.append(true)
    found.excesses.append(net)
    if net.size > net.allowed:
        found.violations.append(in_words(net) + ("" if net == true else ", beyond its allowance"))
    else:
        _excuse(found, true, in_words(true), _UNAVOIDABLE)


def _excuse(found: Replay, excess: Excess, finding: str, reason: str) -> None:
    """Of a limit's copies in all scenarios, only the worst is told."""
    key = excess.label.removesuffix(excess.condition.scenario), reason
    size, earlier = found.worst_excused.get(key, (excess.allowed, None))
    if excess.size > size:
        found.worst_excused[key] = excess.size, f"{finding}, {reason}"
        found.excused[:] = [*(each for each in found.excused if each != earlier), f"{finding}, {reason}"]


def _compare_with_collocation(found: Replay) -> None:
    collocated = found.recipe.collocation
    if collocated is None or not collocated.times:
        return
    found.error = 0.0
    # At a jump a state has two values.
    times = np.array(collocated.times)
    jumps = [each.time for each in found.transitions if each.change in (TransitionKind.EVENT, TransitionKind.PHASE)]
    past = found.recipe.past
    jumps += [past.until] if past else []
    is_single = np.abs(times[:, None] - jumps).min(axis=1, initial=math.inf) > 3 * SAME_TIME * found.recipe.duration
    is_single &= times > (past.until if past else -math.inf)  # the optimiser did not know of later measurements
    for name, state in found.process.states.items():
        if name in collocated.states:
            replayed = found.values[name]
            seen = np.array(collocated.states[name])
            scale = max(np.abs(replayed).max(), state.scale or 0.0) or np.abs(seen).max() or 1.0
            distances = np.where(is_single, np.abs(np.interp(times, found.times, replayed) - seen) / scale, 0.0)
            if distances.max() > found.error:
                found.error = float(min(distances.max(), 1e300))
                found.furthest = name, collocated.times[int(distances.argmax())]
