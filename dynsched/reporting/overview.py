"""A problem as it was read, in tables for its author to look over."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from dynsched.problems.declarations import numbers_of
from dynsched.problems.display import counted, from_to, number
from dynsched.problems.flat import FlatProcess
from dynsched.problems.network import NetworkPlant
from dynsched.problems.patterns import Pattern
from dynsched.problems.plants import Plant
from dynsched.problems.processes import Phase, Process
from dynsched.problems.resources import Resource
from dynsched.problems.sequential import SequentialPlant
from dynsched.problems.step_functions import StepFunction
from dynsched.problems.variables import Bounds, Control
from dynsched.reporting.further_keys import further_keys
from dynsched.reporting.tables import Rows, tabulate

_DATES = ("release", "due", "deadline", "at")
MOST_PERIODS_SHOWN = 4

Cells = dict[str, str]  # the cells of one row, by column


def process_table(name: str, process: Process) -> Rows:
    """A row for each variable and condition."""
    rows = [["duration", "", _limits(process.duration) or "0 or more", ""]]
    for key, state in process.states.items():
        rows.append(
            [
                "state",
                key,
                _limits(state),
                f"starts at {_expression(state.initial)}; d{key}/dt = {_expression(state.rate)}",
            ]
        )
    rows += [["control", key, _limits(each), _movement(each)] for key, each in process.controls.items()]
    rows += [["decision", key, _limits(each), "one value a batch"] for key, each in process.decisions.items()]
    rows += [["algebraic", key, _limits(each), each.equation] for key, each in process.algebraics.items()]
    rows += [["definition", key, "", _expression(each)] for key, each in process.definitions.items()]
    if process.parameters:
        rows.append(["parameters", "", "", _assignments(process.parameters)])
    for key, given in process.uncertain.items():
        rows.append(["uncertain", key, f"± {given}" if isinstance(given, str) else from_to(given.min, given.max), ""])
    for region in process.confidence_regions:
        rows.append(["uncertain", ", ".join(region.values), "", f"a confidence region of {region.radius:.3g} errors"])
    for key, table in process.tables.items():
        points = f"{len(table.x)} points, {table.interpolation}, with values from {min(table.y):g} to {max(table.y):g}"
        rows.append(["table", key, from_to(table.x[0], table.x[-1]), points])
    rows += [["event", "", f"at {_expression(each.at)}", _assignments(each.set)] for each in process.events]
    rows += [["phase", phase.name, _limits(phase.duration), "; ".join(_phase(phase))] for phase in process.phases]
    rows += [["throughout", "", "", condition] for condition in process.path]
    rows += [["at the end", "", "", condition] for condition in process.final]
    rows += [["uses", key, "", _expression(each)] for key, each in process.uses.items()]
    for key in ("amount", "cost", "impact"):
        if (expression := getattr(process, key)) is not None:
            rows.append([key, "", "", _expression(expression)])
    return [f"process {name}".strip(), "name", "range", "as read"], rows


def _expression(source: str | float) -> str:
    return source if isinstance(source, str) else f"{source:.10g}"


def _limits(limits: Bounds) -> str:
    low = limits.low if limits.min is None else limits.min
    if isinstance(low, str) or isinstance(limits.max, str):
        ends = dict.fromkeys(_expression(end) for end in (low, limits.max) if end is not None and end != -math.inf)
        return " to ".join(ends) + (" or more" if limits.max is None else " or less" if low == -math.inf else "")
    if limits.min is None and limits.max is None:
        return ""
    return from_to(low, limits.high) if low > -math.inf else f"{limits.max:g} or less"


def _movement(control: Control) -> str:
    keys = {key: value for key in ("moves", "values", "max_rate") if (value := getattr(control, key)) is not None}
    parts = [] if control.moves or control.values else ["free profile"]
    return ", ".join(filter(None, [*parts, _assignments(keys)]))


def _phase(phase: Phase) -> Iterator[str]:
    if phase.set:
        yield f"starts with {_assignments(phase.set)}"
    for name, control in phase.controls.items():
        if isinstance(control, Control):
            yield f"{name}: {_assignments(control.model_dump(exclude_unset=True, exclude_none=True))}"
        else:
            yield _assignments({name: control})
    if phase.parameters:
        yield _assignments(phase.parameters)
    yield from (f"throughout {condition}" for condition in phase.path)
    yield from (f"at its end {condition}" for condition in phase.final)


def _assignments(values: Mapping[str, Any]) -> str:
    def shown(value: Any) -> str:
        return f"[{', '.join(map(_expression, value))}]" if isinstance(value, list) else _expression(value)

    return ", ".join(f"{name} = {shown(value)}" for name, value in values.items())


def plant_tables(plant: Plant) -> Iterator[Rows]:
    """Further keys, resources, parameters, orders, deliveries, open hours and cleaning. Some may be empty."""
    yield further_keys(plant)
    yield _table(_resources(plant))
    yield _table(_parameters(plant))
    for key in ("orders", "deliveries"):
        yield _table([_dated_entry(plant, entry) for entry in getattr(plant, key, ())])
    yield _table(_open_hours(plant))
    yield _table(_periodic_cleanings(plant))
    yield _table(_changeovers(plant))


def _table(records: Sequence[Cells]) -> Rows:
    """Without the columns that are empty in every row."""
    columns, rows = tabulate((), [{key: cell for key, cell in record.items() if cell} for record in records])
    return columns, [[cell or "" for cell in row] for row in rows]


def _resources(plant: Plant) -> list[Cells]:
    """Plain limits are among the further keys."""
    records = []
    for name, utility in plant.utilities().items():
        if isinstance(given := getattr(plant, "resources", {})[name], Resource):
            record = {"resource": name, "unit": utility.unit or ""}
            record["limit"] = _steps(plant, given.limit, utility.limit) if utility.is_limited else "none"
            record["price"] = "" if given.price is None else _steps(plant, given.price, utility.price)
            records.append(record | {"peak price": number(utility.peak_price) if utility.peak_price else ""})
    return records


def _steps(plant: Plant, given: object, steps: StepFunction) -> str:
    """Of a long series, what shows whether it was read as it was meant."""
    if isinstance(given, Pattern) and len(given.changes) <= 2 * MOST_PERIODS_SHOWN:
        return f"{given.key}: " + "; ".join(f"{number(value)} from {moment}" for moment, value in given.changes)
    if not steps.changes:
        return number(steps.values[0])
    each = [f"{number(value)} from {plant.when(time)}" for time, value in zip(steps.times, steps.values, strict=True)]
    if len(each) <= MOST_PERIODS_SHOWN:
        return "; ".join(each)
    mean = f", mean {number(steps.integral(0, plant.horizon) / plant.horizon)}" if plant.horizon else ""
    spread = f"{number(steps.lowest())} to {number(steps.highest())}"
    return f"{len(each)} steps of {spread}{mean}: {each[0]}; {each[1]}; ...; {each[-1]}"


class _ProcessUse(NamedTuple):
    unit: str
    work: str  # the product's stage, or the task
    name: str
    process: FlatProcess  # with the parameters of this use


def _process_uses(plant: SequentialPlant | NetworkPlant) -> Iterator[_ProcessUse]:
    if isinstance(plant, NetworkPlant):
        for mode in plant.modes():
            if mode.process and mode.process_name:
                yield _ProcessUse(mode.unit, mode.task, mode.process_name, mode.process)
        return
    for product in plant.products:
        for stage, steps in enumerate(plant.route(product), 1):
            for step in steps.values():
                if step.process and step.process_name:
                    yield _ProcessUse(step.unit, f"{product}, stage {stage}", step.process_name, step.process)


def _parameters(plant: Plant) -> list[Cells]:
    """On each unit, the value of every parameter that is overridden somewhere."""
    if not isinstance(plant, SequentialPlant | NetworkPlant):
        return []
    uses = list(_process_uses(plant))
    overridden = {
        (use.name, key)
        for use in uses
        for key, value in use.process.parameters.items()
        if key != "pi" and numbers_of(plant.processes[use.name].parameters).get(key) != value
    }
    records = []
    for use in uses:
        values = {key: value for key, value in use.process.parameters.items() if (use.name, key) in overridden}
        parameters = _assignments(values) or "as in the process"
        records.append({"unit": use.unit, "runs": use.work, "process": use.name, "parameters": parameters})
    return records


def _dated_entry(plant: Plant, entry: Any) -> Cells:
    record = {}
    for key, value in entry:
        if key not in entry.model_fields_set or value is None:
            continue
        if key in _DATES:
            record[key] = plant.when(value)
        elif isinstance(value, list):
            record[key] = ", ".join(value)
        else:
            record[key] = value if isinstance(value, str) else number(value)
    return record


def _open_hours(plant: Plant) -> list[Cells]:
    """The units that are always open share one row."""
    horizon = plant.horizon or math.inf
    records, always_open = [], []
    for name, calendar in plant.calendars().items():
        if not (calendar.ready or calendar.closed or plant.shifts_of(name)):
            always_open.append(name)
            continue
        record = {"unit": name}
        if horizon < math.inf:
            open_time = sum(until - since for since, until in calendar.open_periods(horizon))
            record["open"] = f"{number(open_time)} of {number(horizon)} {plant.time_unit}"
        else:
            record["open"] = "at all other times"
        if name in plant.unit_names():  # a tank works no shifts
            record["shifts"] = "; ".join(plant.shifts_of(name))
        if calendar.ready:
            record["ready"] = plant.when(calendar.ready)
        if name in plant.units:
            record["closed"] = _periods(plant, plant.units[name].closed_periods())
        records.append(record)
    if always_open:
        records.append({"unit": ", ".join(always_open) if records else "every unit", "open": "always"})
    return records


def _periodic_cleanings(plant: Plant) -> list[Cells]:
    return [
        {
            "unit": name,
            "cleaned after at most": counted(rule.every, "batch", "batches"),
            "time": f"{number(rule.time)} {plant.time_unit}",
            "cost": number(rule.cost) if rule.cost else "",
        }
        for name, unit in plant.units.items()
        if (rule := unit.clean)
    ]


def _periods(plant: Plant, periods: Sequence[tuple[float, float]]) -> str:
    texts = [plant.between(*period) for period in periods[:MOST_PERIODS_SHOWN]]
    if len(periods) > MOST_PERIODS_SHOWN:
        texts.append(f"and {len(periods) - MOST_PERIODS_SHOWN} more")
    return "; ".join(texts)


def _changeovers(plant: Plant) -> list[Cells]:
    """A row for what each entry changes from."""
    records = []
    for entry in plant.changeovers:
        cells: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
        for key, before, after, value in entry.values():
            cells[before][f"{key} to"].append(f"{after} {number(value)}")
        for before, after in entry.forbidden:
            cells[before]["forbidden"].append(after)
        for before, row in cells.items():
            record = {
                "changeover on": ", ".join(entry.unit or ["every unit"]),
                "method": entry.method or "",
                "from": before,
            }
            records.append(record | {key: ", ".join(each) for key, each in row.items()})
    return records
