"""Each resource's load over time, stacked by unit, under its limit and above its price."""

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from dynsched.problems.errors import InputError
from dynsched.problems.results import ResultData
from dynsched.reporting.canvas import mark_time, new_figure, plain_title
from dynsched.reporting.load_profiles import StackedLoad, step_points, unit_colours
from dynsched.reporting.resource_tables import caption
from dynsched.reporting.views import view

WIDTH, LOAD_HEIGHT, PRICE_HEIGHT = 11.0, 2.3, 1.0  # inches
UNSEEN = 1e-3  # of the peak
LIMIT_LOOK = {"color": "#b3261e", "linestyle": "--", "linewidth": 1.2}
PRICE_COLOUR = "#1b7a3d"


def plot_loads(result: ResultData) -> Figure:
    plant = result.problem
    profiles: list[StackedLoad] = [each.thinned(UNSEEN) for each in view(result, "loads")]
    if not profiles:
        raise InputError("the plant has no resources, so it has no loads. Use plot_gantt().")
    colours = unit_colours(profiles)
    heights = [height for each in profiles for height in (LOAD_HEIGHT, PRICE_HEIGHT)[: 1 + _has_tariff(each)]]
    per_line = max(int(WIDTH / (0.6 + 0.075 * max(map(len, colours), default=5))), 1)
    figure = new_figure(WIDTH, sum(heights) + 1.1 + 0.2 * (len(colours) // per_line))
    rows = iter(figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0])
    for profile in profiles:
        _draw_load(axes := next(rows), profile, colours)
        plain_title(axes, f"{profile.resource}: {caption(profile, plant.time_unit)}", WIDTH)
        if _has_tariff(profile):
            _draw_price(next(rows), profile)
    for axes in figure.axes:
        axes.set_xlim(0, 1.01 * profiles[0].times[-1])
        axes.grid(color="0.9")
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
    mark_time(figure.axes[-1], plant, int(WIDTH))
    figure.align_ylabels()
    entries: list[tuple[str, Artist]] = [(unit, Patch(facecolor=colour)) for unit, colour in colours.items()]
    if any(each.limits.min() <= each.extent()[1] for each in profiles):
        entries.append(("limit", Line2D([], [], **LIMIT_LOOK)))  # type: ignore[arg-type]
    _add_legend(figure, entries, per_line)
    if plant.name:
        figure.suptitle(plant.name, parse_math=False)
    return figure


def _has_tariff(profile: StackedLoad) -> bool:
    return bool(profile.utility.price.changes)


def _draw_load(axes: Axes, profile: StackedLoad, colours: dict[str, str]) -> None:
    for unit, base, edge in profile.bands():
        axes.fill_between(profile.times, base, edge, color=colours[unit], linewidth=0, gid=unit)
    axes.plot(profile.times, profile.summed, color="0.15", linewidth=0.7, gid="load")
    if profile.utility.is_limited:
        axes.plot(*step_points(profile.utility.limit, profile.times[-1]), gid="limit", **LIMIT_LOOK)  # type: ignore[arg-type]
    low, high = profile.extent()
    axes.set_ylim(1.08 * low, 1.08 * high)
    axes.set_ylabel(", ".join(filter(None, ("load", profile.utility.unit))), parse_math=False)


def _draw_price(axes: Axes, profile: StackedLoad) -> None:
    times, prices = step_points(profile.utility.price, profile.times[-1])
    axes.plot(times, prices, color=PRICE_COLOUR, linewidth=1.1, gid="price")
    if min(prices) < 0:
        axes.axhline(0, color="0.4", linewidth=0.6)
    axes.set_ylabel("price")


def _add_legend(figure: Figure, entries: list[tuple[str, Artist]], per_line: int) -> None:
    if not entries:
        return
    handles = [handle for _, handle in entries]
    box = figure.legend(
        handles, ["-"] * len(entries), loc="outside lower center", ncols=per_line, frameon=False, fontsize=8
    )
    for label, (name, _) in zip(box.get_texts(), entries, strict=True):
        label.set(text=name, parse_math=False)
