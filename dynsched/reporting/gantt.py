"""A schedule as a Gantt chart."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import hsv_to_rgb, to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from dynsched.problems.results import ResultData
from dynsched.problems.sequential import SequentialPlant, Unit
from dynsched.reporting import summary
from dynsched.reporting.canvas import new_figure, plain_title
from dynsched.verification.sequential.visits import TICK, Visit, journey_of, misfits

Colour = tuple[float, float, float]
GREY: Colour = (0.45, 0.45, 0.45)
LABEL_POINTS = 7
MOST_PRODUCTS_IN_LEGEND = 60
MOST_ROWS_SPACED = 60


class Look(NamedTuple):
    height: float
    strength: float  # 1 is the full colour and 0 is white
    hatch: str | None = None


# In the order of drawing. Height and pattern tell the activities apart, so that colour is left for the products.
LOOKS = {
    "closed": Look(1.0, 0.15, "xxx"),
    "processing": Look(0.76, 1.0),
    "set-up": Look(0.4, 0.0),
    "transfer, load": Look(0.76, 0.3, "//////"),
    "waiting": Look(0.16, 0.6),
    "paused": Look(0.76, 0.0, "...."),
    "in a tank": Look(0.6, 0.4),
    "changeover": Look(0.4, 1.0),
}


class Bar(NamedTuple):
    activity: str
    row: str
    since: float
    until: float
    product: str | None = None
    labels: tuple[str, ...] = ()  # the first that fits is shown


def plot_gantt(result: ResultData) -> Figure:
    plant = result.problem
    assert isinstance(plant, SequentialPlant)
    rows = [*plant.unit_names(), *plant.tanks]
    return draw_gantt(result, _work(result, plant), rows, list(plant.products), plant.horizon, plant.units)


def draw_gantt(
    result: ResultData,
    activities: Iterable[Bar],
    row_names: Sequence[str],
    products: Sequence[str],
    horizon: float | None,
    calendars: Mapping[str, Unit],
) -> Figure:
    """The chart of any kind of plant. Each of the `products` gets a colour."""
    plant, rows = result.problem, {name: number for number, name in enumerate(row_names)}
    work = [bar for bar in activities if bar.row in rows]
    last = max((bar.until for bar in work), default=horizon or 1.0) or 1.0
    # A horizon far beyond the work would squeeze the work into a corner.
    horizon = horizon if horizon is not None and horizon <= 2 * last else None
    end = 1.01 * max(last, horizon or 0.0)
    bars = work + [bar for bar in _closures(calendars) if bar.row in rows and bar.since < end]
    # A pass through a tank in no time is still drawn, as a line: it may be what breaks a ring.
    bars = [bar for bar in bars if bar.until - bar.since > TICK or bar.activity == "in a tank"]

    colours = _colours(products)
    width = min(max(11.0, 0.12 * (len(result.batches) + len(result.runs))), 22.0)
    legend = _legend(bars, colours, horizon is not None)
    per_line = max(int(width / (0.6 + 0.075 * max(map(len, legend), default=0))), 1)
    height = 1.5 + 0.42 * min(max(len(rows), 2), MOST_ROWS_SPACED) + 0.2 * (len(legend) // per_line)
    figure = new_figure(width, height)
    axes = figure.add_subplot()
    _draw_bars(axes, bars, rows, colours)
    _label_bars(axes, bars, rows, colours, 72 * (width - 1.2) / end)
    if horizon is not None:
        axes.axvline(horizon, color="black", linestyle="--", linewidth=1)
    _frame(axes, list(rows), end, plant.time_unit)
    plain_title(axes, ": ".join(filter(None, (plant.name, summary.headline(result)))), width)
    if legend:
        handles, names = list(legend.values()), [name.strip() for name in legend]
        box = figure.legend(handles, names, loc="outside lower center", ncols=per_line, frameon=False, fontsize=8)
        for text in box.get_texts():
            text.set_parse_math(False)
    return figure


def _work(result: ResultData, plant: SequentialPlant) -> Iterator[Bar]:
    routes = {product: plant.route(product) for product in plant.products}
    for batch in result.batches:
        if not any(misfits(batch, routes)):
            for visit in journey_of(batch, routes[batch.product]):
                yield from _bars_of(visit)


def _bars_of(visit: Visit) -> Iterator[Bar]:
    task, product = visit.task, visit.batch.product
    names = visit.batch.id, product
    yield Bar("set-up", task.unit, visit.taken, visit.enters, product)
    yield Bar("transfer, load", task.unit, visit.enters, task.start, product)
    edges = [task.start, *(edge for pause in task.pauses or () for edge in pause), task.end]
    for since, until in zip(edges[::2], edges[1::2], strict=True):
        yield Bar("processing", task.unit, since, until, product, names)
    yield from (Bar("paused", task.unit, since, until, product) for since, until in task.pauses or ())
    yield Bar("waiting", task.unit, task.end, visit.departs, product)
    yield Bar("transfer, load", task.unit, visit.departs, task.leaves, product)
    if task.tank is not None:
        yield Bar("in a tank", task.tank.name, task.tank.enters, task.tank.leaves, product, names)
    for cleaning in filter(None, (task.changeover, task.final_changeover)):
        method = () if cleaning.method is None else (cleaning.method,)
        yield Bar("changeover", task.unit, cleaning.start, cleaning.end, labels=method)


def _closures(calendars: Mapping[str, Unit]) -> Iterator[Bar]:
    for name, unit in calendars.items():
        yield from (Bar("closed", name, since, until) for since, until in [(0.0, unit.ready), *unit.closed_periods()])


def _colours(products: Sequence[str]) -> dict[str | None, Colour]:
    """Grey is kept for what belongs to no product."""
    palette = [to_rgb(colormaps["tab10"](number)) for number in (0, 1, 2, 3, 4, 5, 6, 8, 9)]
    if len(products) > len(palette):
        # Steps of the golden angle keep neighbours in the list far apart in hue.
        shades = ((0.75, 0.85), (0.45, 0.95), (0.85, 0.6))
        palette = [tuple(hsv_to_rgb((0.381966 * n % 1, *shades[n % 3]))) for n in range(len(products))]
    return {None: GREY, **dict(zip(products, palette, strict=False))}


def _tint(colour: Colour, strength: float) -> Colour:
    red, green, blue = (1 - strength * (1 - part) for part in colour)
    return red, green, blue


def _paint(look: Look, colour: Colour) -> dict[str, Any]:
    edge = "white" if look.strength == 1 else colour
    return {"facecolor": _tint(colour, look.strength), "edgecolor": edge, "hatch": look.hatch, "linewidth": 0.5}


def _draw_bars(axes: Axes, bars: Sequence[Bar], rows: dict[str, int], colours: dict[str | None, Colour]) -> None:
    shapes: dict[str, dict[str | None, list[list[tuple[float, float]]]]] = {activity: {} for activity in LOOKS}
    for bar in bars:
        top, bottom = (rows[bar.row] + side * LOOKS[bar.activity].height / 2 for side in (-1, 1))
        corners = [(bar.since, top), (bar.until, top), (bar.until, bottom), (bar.since, bottom)]
        shapes[bar.activity].setdefault(bar.product, []).append(corners)
    for activity, by_product in shapes.items():
        for product, boxes in by_product.items():
            axes.add_collection(PolyCollection(boxes, gid=activity, **_paint(LOOKS[activity], colours[product])))


def _label_bars(
    axes: Axes, bars: Sequence[Bar], rows: dict[str, int], colours: dict[str | None, Colour], points_per_time: float
) -> None:
    for bar in bars:
        letters = (bar.until - bar.since) * points_per_time / (0.66 * LABEL_POINTS)
        if label := next((label for label in bar.labels if max(map(len, label.split("\n"))) <= letters), None):
            red, green, blue = _tint(colours[bar.product], LOOKS[bar.activity].strength)
            ink = "black" if 0.3 * red + 0.59 * green + 0.11 * blue > 0.55 else "white"
            middle = (bar.since + bar.until) / 2, rows[bar.row]
            text = axes.text(*middle, label, color=ink, size=LABEL_POINTS, ha="center", va="center", parse_math=False)
            text.set_in_layout(False)


def _frame(axes: Axes, rows: Sequence[str], end: float, time_unit: str) -> None:
    axes.set_xlim(0, end)
    axes.set_ylim(max(len(rows), 1) - 0.5, -0.5)
    axes.set_yticks(range(len(rows)), rows, parse_math=False)
    axes.set_xlabel(f"time, {time_unit}", parse_math=False)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="x", color="0.9")
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def _legend(bars: Sequence[Bar], colours: dict[str | None, Colour], has_horizon: bool) -> dict[str, Artist]:
    """The activities and products that the chart shows. A space keeps a product apart from an activity of its name."""
    activities, products = {bar.activity for bar in bars}, {bar.product for bar in bars}
    entries: dict[str, Artist] = {}
    for activity, look in LOOKS.items():
        if activity in activities and look.strength and not look.hatch and look.height < 0.5:
            entries[activity] = Line2D([], [], color=_tint(GREY, look.strength), linewidth=12 * look.height)
        elif activity in activities and activity != "processing":
            entries[activity] = Patch(**_paint(look, GREY))
    if has_horizon:
        entries["horizon"] = Line2D([], [], color="black", linestyle="--", linewidth=1)
    made = [product for product in colours if product is not None and product in products]
    if len(made) <= MOST_PRODUCTS_IN_LEGEND:
        entries |= {f"{product} ": Patch(facecolor=colours[product]) for product in made}
    return entries
