"""A network plant's schedule as a Gantt chart, its stock and utilities over time, and its reactors' profiles."""

import math
from collections.abc import Iterator, Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dynsched.problems.errors import InputError
from dynsched.problems.network import NetworkPlant
from dynsched.problems.results import ResultData
from dynsched.reporting import profiles
from dynsched.reporting.canvas import new_figure
from dynsched.reporting.gantt import Bar, draw_gantt
from dynsched.verification.network.checker import Course, NetworkChecker
from dynsched.verification.network.stock import Levels, levels_of

COLUMNS = 4


def _followed(result: ResultData) -> tuple[NetworkPlant, Course]:
    assert isinstance(result.problem, NetworkPlant)
    return result.problem, NetworkChecker(result.problem).follow(result.batches)


def plot_gantt(result: ResultData) -> Figure:
    plant, course = _followed(result)
    return draw_gantt(result, _bars(course), plant.unit_names(), list(plant.tasks), plant.horizon, plant.calendars())


def _bars(course: Course) -> Iterator[Bar]:
    for batch, _ in course.work:
        size = f"{batch.size:.3g}" if batch.size < 1000 else f"{batch.size:.0f}"
        yield Bar("processing", batch.unit, batch.start, batch.end, batch.task, (f"{batch.task}\n{size}", size))
        yield Bar("waiting", batch.unit, batch.end, batch.leaves, batch.task)
    for unit, _, way, since, until in course.changeovers:
        yield Bar("changeover", unit, since, until, labels=() if way.method is None else (way.method,))


def plot_profiles(result: ResultData, batch: str | Sequence[str] | None = None) -> Figure:
    plant, course = _followed(result)
    wanted = profiles.chosen_ids(result, batch)
    tasks = [
        (mode.process_name, each.id, str(mode), mode.process_at(each.size), each.recipe)
        for each, mode in course.work
        if each.id in wanted and mode.process_name and each.recipe
    ]
    return profiles.draw(profiles.replayed(tasks), plant.time_unit, plant.name)


def plot_stock(result: ResultData) -> Figure:
    """A panel for each material that can be stored, then one for each resource."""
    plant, course = _followed(result)
    stocks = {name: levels for name, levels in course.stocks.items() if plant.materials[name].room > 0}
    count = len(stocks) + len(plant.resources)
    if not count:
        raise InputError("the plant stores nothing and has no resources, so there is nothing to draw over time.")
    rows = math.ceil(count / COLUMNS)
    columns, end = math.ceil(count / rows), plant.horizon or max(course.makespan, 1.0)
    figure = new_figure(max(3.0 * columns, 6.5), 1.9 * rows + 0.9)
    panels = (figure.add_subplot(rows, columns, number) for number in range(1, count + 1))
    for (name, levels), axes in zip(stocks.items(), panels, strict=False):
        _draw_levels(axes, f"{name} (stock)", levels, plant.materials[name].room, end, "C0")
        _mark_dates(axes, plant, name)
    for (name, limit), axes in zip(plant.resources.items(), panels, strict=True):
        claims = [(claim, claim.uses[name]) for claim in course.claims if name in claim.uses]
        changes = [change for claim, load in claims for change in ((claim.since, load), (claim.until, -load))]
        _draw_levels(axes, f"{name} (load)", levels_of(0.0, changes), limit, end, "C1")
    for axes in figure.axes[-columns:]:
        axes.set_xlabel(f"time, {plant.time_unit}", fontsize=9, parse_math=False)
    keys = {str(line.get_gid()): line for axes in figure.axes for line in axes.lines if line.get_gid()}
    if keys:
        figure.legend(keys.values(), keys, loc="outside lower center", ncols=len(keys), frameon=False, fontsize=8)
    if plant.name:
        figure.suptitle(plant.name, parse_math=False)
    return figure


def _draw_levels(axes: Axes, title: str, levels: Levels, limit: float, end: float, colour: str) -> None:
    times, values = zip(*levels, (max(end, levels[-1][0]), levels[-1][1]), strict=True)
    axes.step(times, values, where="post", color=colour)
    axes.fill_between(times, values, step="post", color=colour, alpha=0.2, linewidth=0)
    top = max(values) if max(values) > 1e-6 else 0.0
    if limit <= 4 * top or (top == 0 and limit < math.inf):  # a far limit would flatten the curve
        axes.axhline(limit, color="0.4", linestyle="--", linewidth=0.8, gid="limit")
        top = max(top, limit)
    axes.set_xlim(0, 1.02 * times[-1])
    axes.set_ylim(min(*values, -0.04 * (top or 1.0)), 1.1 * (top or 1.0))
    axes.set_title(title, fontsize=10, parse_math=False)
    axes.tick_params(labelsize=8)
    axes.grid(alpha=0.25)


def _mark_dates(axes: Axes, plant: NetworkPlant, material: str) -> None:
    for time, name, change in plant.dated_flows():
        if name == material:
            kind, marker, colour = ("delivery", "^", "C2") if change > 0 else ("order", "v", "C3")
            axes.plot([time], [abs(change)], marker, color=colour, markersize=6, gid=kind)
            axes.set_ylim(top=max(axes.get_ylim()[1], 1.15 * abs(change)))
