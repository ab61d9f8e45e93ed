"""Values that a file may have, but that are implausible for its plant."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import date, datetime, timedelta
from typing import Any

from dynsched.problems.clocks import DAY, Clock
from dynsched.problems.dates import looks_like_date, read_date, seconds_in
from dynsched.problems.errors import Fault, Place
from dynsched.problems.plants import Plant
from dynsched.problems.sequential import SequentialPlant
from dynsched.problems.shifts import doubts_about

# A wrong year is further off than these, in days, and a backlog or a long order book is not.
LONG_BEFORE, LONG_AFTER = 300, 180
FAR_BEYOND = 10  # times the horizon
_FIRST_SERIAL_DAY = datetime(1899, 12, 30)
_DATED = {"orders": ("release", "due", "deadline"), "deliveries": ("at",), "units": ("ready", "closed")}

WrittenMoments = list[tuple[Place, Any]]


def doubts(plant: Plant, keys: Mapping[str, Any]) -> Iterator[Fault]:
    """`keys` are those that the plant was built from, with their dates as written."""
    for moments in _moments_by_key(keys):
        yield from _about_moments(plant, moments)
    yield from _about_offsets(plant, keys)
    yield from (Fault(("shifts",), text) for text in doubts_about(plant.shifts or []))
    for name, unit in plant.units.items():
        yield from (Fault(("units", name, "shifts"), text) for text in doubts_about(unit.shifts or []))
    if isinstance(plant, SequentialPlant):
        yield from _about_names(plant)
        yield from _about_orders(plant)
        yield from _about_durations(plant)


def _entries(value: Any) -> Iterable[tuple[Any, Any]]:
    return value.items() if isinstance(value, Mapping) else enumerate(value) if isinstance(value, list | tuple) else ()


def _moments_by_key(keys: Mapping[str, Any]) -> Iterator[WrittenMoments]:
    for table, dated in _DATED.items():
        found: dict[str, WrittenMoments] = {key: [] for key in dated}
        for name, entry in _entries(keys.get(table)):
            for key, value in ((str(key).lower(), value) for key, value in _entries(entry)):
                if key == "closed":
                    found[key] += [((table, name, key, n), end) for n, period in _entries(value) for end in period]
                elif key in dated and value is not None:
                    found[key].append(((table, name, key), value))
        yield from found.values()


def _about_moments(plant: Plant, moments: WrittenMoments) -> Iterator[Fault]:
    """The first doubt about those of one key, as the rest of a column mostly have the same cause."""
    clock = plant.clock
    numbers = [(place, value) for place, value in moments if isinstance(value, int | float) and value]
    if clock is not None and numbers and (meant := _dates_in([value for _, value in numbers], clock)):
        place, value = numbers[0]
        text = f"{value:.15g} is read as {plant.time_unit} from the start, which is {clock.show(value)}."
        yield Fault(place, f"{text} If it stands for {meant:%Y-%m-%d}, write it so.")
        return
    if not moments or (seconds := seconds_in(plant.time_unit)) is None:
        return
    reach = _reach(plant)
    for place, value in moments:
        time = clock.time_of(value) if clock is not None and looks_like_date(value) else float(value)
        days = time * seconds / DAY
        if days < -LONG_BEFORE:
            yield Fault(place, f"{plant.when(time)} is {-days:.0f} days before the start. Check its year and format.")
            return
        if reach and time > FAR_BEYOND * reach and days > reach * seconds / DAY + LONG_AFTER:
            text = f"{plant.when(time)} is {days:.0f} days after the start, far beyond the plan."
            yield Fault(place, f"{text} Check its year and format.")
            return


def _reach(plant: Plant) -> float | None:
    """The horizon, or else the time that all the work takes, one task after another."""
    if plant.horizon is not None or not isinstance(plant, SequentialPlant):
        return plant.horizon
    return sum(
        max(fewest, 1) * max(step.shortest for step in stage.values())
        for name, (fewest, _) in plant.batch_ranges().items()
        for stage in plant.route(name)
    )


def _dates_in(numbers: list[float], clock: Clock) -> date | None:
    """The first one's date, if all are dates near the start in one of the forms that lose their format."""
    for form in ("serial", "%y%m%d", "%d%m%y", "%m%d%y", "%d%m%Y", "%m%d%Y", "%d.%m"):
        if all(_as_date(number, form, clock.local_start) for number in numbers):
            return _as_date(numbers[0], form, clock.local_start)
    return None


def _as_date(number: float, form: str, start: datetime) -> datetime | None:
    candidates, soon = [], timedelta(days=366)
    with suppress(ValueError, OverflowError):
        if form == "serial":
            candidates = [_FIRST_SERIAL_DAY + timedelta(days=number)]
        elif form == "%d.%m" and round(number, 2) == number:
            # Few months count, as many an ordinary number has this form.
            years, soon = (start.year, start.year + 1, start.year - 1), timedelta(days=92)
            candidates = [datetime(year, round(100 * number) % 100, int(number)) for year in years]
        elif number == int(number) and number > 10**4:
            candidates = [datetime.strptime(f"{int(number):0{8 if 'Y' in form else 6}}", form)]
    return next((each for each in candidates if -soon / 3 < each - start < soon), None)


def _about_offsets(plant: Plant, keys: Mapping[str, Any]) -> Iterator[Fault]:
    if plant.start is None or plant.timezone or not any(map(plant.shifts_of, plant.unit_names())):
        return
    moments = [(("horizon",), keys.get("horizon")), *(each for found in _moments_by_key(keys) for each in found)]
    for place, value in moments:
        if looks_like_date(value) and read_date(value, plant.date_order).utcoffset() != plant.start.utcoffset():
            text = "this has another UTC offset than start, but shifts and printed times keep that of start."
            yield Fault(place, f'{text} To follow daylight saving, name the zone, as in timezone = "Europe/Berlin".')
            return


def _about_names(plant: SequentialPlant) -> Iterator[Fault]:
    """Those that differ only in letter case have their own message."""
    units: dict[str, Place] = {}
    for name, product in plant.products.items():
        for number, stage in enumerate(product.stages):
            units |= {unit: ("products", name, "stages", number) for unit in stage.unit if unit not in units}
    products: dict[str, Place] = {name: ("products", name) for name in plant.products}
    for nouns, places in (("units", units), ("products", products)):
        seen: dict[str, str] = {}
        for name, place in places.items():
            if (other := seen.setdefault(_bare(name), name)).casefold() != name.casefold():
                yield Fault(place, f'"{other}" and "{name}" count as two {nouns}. If they are one, spell them alike.')


def _bare(name: str) -> str:
    """`Mixer-01` as `mixer 1`. Two numbers stay apart, so `R1-1` is not `R11`."""
    letters = re.sub(r"(?<!\d)[\s_.-]+|[\s_.-]+(?!\d)", "", " ".join(name.casefold().split()))
    return re.sub(r"(?<![\d.])0+(?=\d)", "", re.sub("[ _]", "-", letters))


def _about_orders(plant: SequentialPlant) -> Iterator[Fault]:
    seen = set()
    for number, order in enumerate(plant.orders):
        if order.name is not None and (line := (order.name, order.product, order.due, order.deadline)) in seen:
            text = f"{plant.order_label(number)} is listed twice, and both are made. If it is one order, remove this."
            yield Fault(("orders", number), text)
        elif order.name is not None:
            seen.add(line)


def _about_durations(plant: SequentialPlant) -> Iterator[Fault]:
    """Minutes that are read as hours seldom fit."""
    if plant.horizon is None:
        return
    for name in plant.products:
        for number, stage in enumerate(plant.route(name)):
            if (least := min(step.setup + step.shortest for step in stage.values())) > plant.horizon:
                text = f"this takes {least:g} {plant.time_unit}, more than the horizon. Check the unit of its times."
                yield Fault(("products", name, "stages", number), text)
                return
