"""A linear model, with its spans and circuits, on CP-SAT."""

import math
from collections.abc import Mapping
from queue import SimpleQueue
from typing import Any

from ortools.sat.python import cp_model

from dynsched.solvers.background import attend
from dynsched.solvers.logs import timed
from dynsched.solvers.milp.integer_scaling import IntegerScaling, common_scale
from dynsched.solvers.milp.model import Effort, Expr, LinearModel, Listener, Solution, Span, Truth, total
from dynsched.solvers.run import Run


@timed("CP-SAT")
def solve_cp(
    model: LinearModel,
    run: Run,
    effort: Effort,
    listen: Listener | None = None,
    options: Mapping[str, Any] | None = None,
) -> Solution:
    """`options` are CP-SAT's parameters, and `improving`, which favours good solutions over a proof."""
    options = dict(options or {})
    improving = options.pop("improving", False)
    translation = _Translation(model, run, effort)
    solver = cp_model.CpSolver()
    settings = {
        "max_time_in_seconds": run.remaining,
        "max_deterministic_time": effort.work,
        "num_workers": effort.threads,
        "random_seed": run.options.seed % 2**31,
        "relative_gap_limit": effort.gap * 0.5,  # the rest is for the grid
        "absolute_gap_limit": effort.absolute_gap * translation.scale,
        "log_search_progress": run.options.verbose,
        "catch_sigint_signal": False,
    }
    for name, value in {**settings, **_portfolio(effort.threads, translation.scaling, improving), **options}.items():
        if isinstance(value, list):
            getattr(solver.parameters, name).extend(value)
        else:
            setattr(solver.parameters, name, value)
    news: SimpleQueue[Solution] = SimpleQueue()

    class Reporter(cp_model.CpSolverSolutionCallback):
        def on_solution_callback(self) -> None:
            news.put(translation.solution(self.response_proto))

    if listen is not None:
        solver.best_bound_callback = lambda bound: news.put(translation.bounded(bound))
    attend(lambda: solver.solve(translation.cp, Reporter() if listen else None), solver.stop_search, news, listen, run)
    response = solver.response_proto
    if response.status == cp_model.MODEL_INVALID:
        raise RuntimeError(f"CP-SAT refused the model: {response.solution_info}")
    if response.status == cp_model.INFEASIBLE:
        return Solution(bound=effort.better_than)
    if response.status == cp_model.UNKNOWN:
        return Solution()
    return translation.solution(response)


def _portfolio(threads: int, scaling: IntegerScaling, improving: bool) -> dict[str, Any]:
    """On few cores CP-SAT spends its only full search on linear relaxations, which say little about a schedule.

    A fine grid needs them all the same: without one, the search can creep along it a tick at a time.
    """
    if not scaling.exact_times or threads > 4:
        return {}
    if improving and threads > 1:  # the other threads search neighbourhoods
        return {"subsolvers": ["no_lp", "quick_restart_no_lp"], "num_full_subsolvers": threads // 2}
    if threads == 1:
        return {"linearization_level": 0}
    return {"subsolvers": ["no_lp", "quick_restart_no_lp", "default_lp"], "num_full_subsolvers": min(threads, 3)}


class _Translation:
    def __init__(self, model: LinearModel, run: Run, effort: Effort) -> None:
        self.model = model
        self.better_than = effort.better_than
        self.scaling = IntegerScaling(model)
        self.cp = cp_model.CpModel()
        self.variables = [
            self.cp.new_bool_var("") if variable.kind == "binary" else self.cp.new_int_var(*domain, "")
            for variable, domain in zip(model.variables, self.scaling.domains, strict=True)
        ]
        self._times: dict[tuple[Any, ...], Any] = {}
        for number, constraint in enumerate(model.constraints):
            if number % 2000 == 0:
                run.check()
            self._add_constraint(
                constraint.terms, constraint.low, constraint.high, [self._literal(binary) for binary in constraint.when]
            )
        for spans in model.exclusive:
            self.cp.add_no_overlap([self._interval(span) for span in spans])
        for spans, limit in model.limited:
            if isinstance(limit, Expr):
                capacity = self._sum(limit.terms, map(round, limit.terms.values()))
                self.cp.add_cumulative(list(map(self._interval, spans)), [round(span.need) for span in spans], capacity)
                continue
            # Without a common scale, needs round down and the limit up, which keeps the model a relaxation.
            scale = common_scale([limit, *(span.need for span in spans)], 1e6) or 1e7 / max(limit, 1e-9)
            needs = [math.floor(span.need * scale + 1e-6) for span in spans]
            self.cp.add_cumulative([self._interval(span) for span in spans], needs, math.ceil(limit * scale - 1e-6))
        for arcs in model.circuits:
            self.cp.add_circuit([(tail, head, self._literal(chosen)) for tail, head, chosen in arcs])
        self._add_objective(effort.step)
        for index, hint in model.hints.items():
            low, high = self.scaling.domains[index]
            self.cp.add_hint(self.variables[index], min(max(round(hint * self.scaling.ticks[index]), low), high))

    def _literal(self, truth: Truth) -> Any:
        if isinstance(truth, bool):
            return truth
        if truth.negated:
            return ~self.variables[truth.index]
        return self.variables[truth.index]

    def _sum(self, indices: Any, weights: Any) -> Any:
        return cp_model.LinearExpr.weighted_sum([self.variables[index] for index in indices], list(weights))

    def _add_constraint(self, terms: dict[int, float], low: float, high: float, when: list[Any]) -> None:
        weights, low, high = self.scaling.constraint(terms, low, high)
        if not terms or low > high:
            self.cp.add_bool_or([~literal for literal in when])
            return
        limits = int(max(low, cp_model.INT_MIN)), int(min(high, cp_model.INT_MAX))
        added = self.cp.add_linear_constraint(self._sum(terms, weights), *limits)
        if when:
            added.only_enforce_if(when)

    def _add_objective(self, step: float) -> None:
        """In whole numbers, because the bound that CP-SAT gives for a real objective can be far too loose."""
        objective = self.model.objective
        weights, self.scale, error = self.scaling.whole(objective.terms, finely=True)
        if abs(objective.constant * self.scale) < 2**56:
            offset = round(objective.constant * self.scale)
        else:
            offset = 0
        value = self._sum(objective.terms, weights) + offset
        self._above = objective.constant + (error - offset) / self.scale + self.scaling.slack(objective.terms)[0]
        if (size := math.floor(step * self.scale)) > 1:
            least, most = (math.floor(end / step) for end in self.model.extent(objective))
            steps = self.cp.new_int_var(least - abs(least) - 2, most + abs(most) + 2, "")
            self.cp.add(steps * size <= value)
            value, self.scale, self._above = steps, self.scale / size, self._above + size / self.scale
        self.cp.maximize(value)
        if self.better_than > -math.inf and objective.terms:
            self._add_constraint(objective.terms, self.better_than - objective.constant, math.inf, [])

    def _time(self, time: Expr) -> Any:
        """An interval's edge, which CP-SAT takes only as one variable plus a constant."""
        key = (*time.terms.items(), time.constant)
        if key not in self._times:
            if self.scaling.exact_times and len(time.terms) <= 1:
                weights, constant = self.scaling.in_ticks(time)
                self._times[key] = self._sum(weights, weights.values()) + constant
            else:
                self._times[key] = self._new_time(time)
        return self._times[key]

    def _new_time(self, time: Expr) -> Any:
        least, most = self.model.extent(time)
        ticks = self.scaling.time_ticks
        edge = self.cp.new_int_var(math.floor(least * ticks) - 1, math.ceil(most * ticks), "")
        weights, constant = self.scaling.in_ticks(time)
        slack = 0 if self.scaling.exact_times else len(weights) + 2
        self.cp.add_linear_constraint(edge - self._sum(weights, weights.values()), constant - slack, constant + slack)
        return edge

    def _interval(self, span: Span) -> Any:
        length = total((span.end, -span.start))
        happens = self._literal(span.happens)
        if self.scaling.exact_times and not length.terms:
            size = self.scaling.in_ticks(length)[1]
            return self.cp.new_optional_fixed_size_interval_var(self._time(span.start), size, happens, "")
        ticks = self.scaling.time_ticks
        least = max(math.floor(max(self.model.extent(length)[0], span.least) * ticks + 1e-6), 0)
        free = self.cp.new_int_var(least, max(least, math.ceil(self.model.extent(length)[1] * ticks) + 1), "")
        return self.cp.new_optional_interval_var(self._time(span.start), free, self._time(span.end), happens, "")

    def bounded(self, bound: float) -> Solution:
        return Solution(bound=max(bound / self.scale + self._above, self.better_than))

    def solution(self, response: Any) -> Solution:
        found = self.bounded(response.best_objective_bound)
        found.values = [value / ticks for value, ticks in zip(response.solution, self.scaling.ticks, strict=False)]
        found.objective = found(self.model.objective)
        return found
