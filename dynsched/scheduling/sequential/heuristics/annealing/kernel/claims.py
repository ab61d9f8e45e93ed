"""The claims on resources, and when a further one fits.

Constant loads are a list of claims at exact times. A resource on which some load follows a profile has a grid of cells
instead, in each of which a claim counts by its highest load.
"""

import math

from dynsched.scheduling.sequential.heuristics.annealing.kernel.records import (
    EPSILON,
    NONE,
    Arrays,
    ClaimRecord,
    NeedRecord,
)

ON_THE_GRID = 1e-6  # of a cell


def level_at(arrays: Arrays, first: int, count: int, time: float) -> int:
    """The step of a limit or a price that holds at this time. Each list ends with one that begins at infinity."""
    low, high = first, first + count - 1
    while low < high:
        middle = (low + high + 1) >> 1
        if arrays.levels[middle].since <= time + EPSILON:
            low = middle
        else:
            high = middle - 1
    return low


def load_in_cell(arrays: Arrays, need: NeedRecord, cell: int, is_on_the_grid: bool) -> float:
    """`cell` counts from that in which the claim starts. Off the grid, two of the profile's own cells reach into it."""
    if need.cells == 0:
        return need.amount
    load = arrays.profiles[need.first_cell + min(cell, need.cells)].highest
    if is_on_the_grid or cell == 0:
        return load
    return max(load, arrays.profiles[need.first_cell + min(cell - 1, need.cells)].highest)


def first_cell_of(arrays: Arrays, time: float) -> int:
    return int(time / arrays.plant[0].cell_length + ON_THE_GRID)


def cells_until(arrays: Arrays, time: float) -> int:
    return int(time / arrays.plant[0].cell_length + 1 - ON_THE_GRID)


def starts_on_the_grid(arrays: Arrays, time: float) -> bool:
    return time / arrays.plant[0].cell_length - first_cell_of(arrays, time) < ON_THE_GRID


def add_to_cells(arrays: Arrays, new: ClaimRecord, sign: float) -> float:
    """Gives the highest summed load in the claim's cells."""
    need = arrays.needs[new.need]
    grid = arrays.resources[need.resource].first_cell
    first, is_on_the_grid = first_cell_of(arrays, new.since), starts_on_the_grid(arrays, new.since)
    highest = 0.0
    for number in range(first, min(cells_until(arrays, new.until), arrays.plant[0].cells)):
        cell = arrays.cells[grid + number]
        cell.load += sign * load_in_cell(arrays, need, number - first, is_on_the_grid)
        highest = max(highest, cell.load)
    return highest


def load_at(arrays: Arrays, resource: int, time: float) -> tuple[float, float]:
    """What the list of claims takes at this time, and when the first of those claims ends."""
    load, relief = 0.0, math.inf
    number = arrays.search[0].claims - 1
    while arrays.claims[number].latest > time + EPSILON:
        other = arrays.claims[number]
        if other.resource == resource and other.since <= time + EPSILON < other.until:
            load += other.amount
            relief = min(relief, other.until)
        number -= 1
    return load, relief


def highest_load(arrays: Arrays, new: ClaimRecord) -> float:
    """While this claim of the list lasts."""
    highest = 0.0
    number = arrays.search[0].claims - 1
    while arrays.claims[number].latest > new.since + EPSILON:
        rises = arrays.claims[number].since
        if new.since <= rises < new.until - EPSILON:
            highest = max(highest, load_at(arrays, new.resource, rises)[0])
        number -= 1
    return highest


def claim(arrays: Arrays, first_need: int, needs: int, since: float, until: float) -> None:
    search = arrays.search[0]
    for number in range(first_need, first_need + needs):
        resource = arrays.resources[arrays.needs[number].resource]
        new = arrays.claims[search.claims]
        new.need = number
        new.resource = arrays.needs[number].resource
        new.amount = arrays.needs[number].amount
        new.since = since
        new.until = until
        new.latest = max(until, arrays.claims[search.claims - 1].latest)
        new.peak_before = resource.peak
        search.claims += 1
        if resource.first_cell != NONE:
            resource.peak = max(resource.peak, add_to_cells(arrays, new, 1.0) if until > since else 0.0)
        elif resource.peak_price > 0:
            resource.peak = max(resource.peak, highest_load(arrays, new))


def keep_claims(arrays: Arrays, count: int) -> None:
    """Give up the latest claims, until this many are left."""
    search = arrays.search[0]
    while search.claims > count:
        search.claims -= 1
        last = arrays.claims[search.claims]
        resource = arrays.resources[last.resource]
        resource.peak = last.peak_before
        if resource.first_cell != NONE and last.until > last.since:
            add_to_cells(arrays, last, -1.0)


def clear_claims(arrays: Arrays) -> None:
    plant = arrays.plant[0]
    arrays.search[0].claims = 1  # the first claim ends every scan
    for number in range(plant.resources):
        resource = arrays.resources[number]
        resource.peak = 0.0
        for cell in range(plant.cells if resource.first_cell != NONE else 0):
            arrays.cells[resource.first_cell + cell].load = 0.0


def overload_ends(arrays: Arrays, need: NeedRecord, time: float) -> float:
    """The time itself if the need can be met then. Otherwise the next at which a claim ends or the limit changes."""
    resource = arrays.resources[need.resource]
    level = level_at(arrays, resource.first_limit, resource.limits, time)
    load, relief = load_at(arrays, need.resource, time)
    if load + need.amount <= min(arrays.levels[level].value, resource.cap) + EPSILON:
        return time
    return min(relief, arrays.levels[level + 1].since)


def list_free_from(arrays: Arrays, need: NeedRecord, since: float, until: float) -> float:
    relief = overload_ends(arrays, need, since)
    if relief > since:
        return relief
    number = arrays.search[0].claims - 1
    while arrays.claims[number].latest > since + EPSILON:
        rises = arrays.claims[number].since
        if since < rises < until - EPSILON:
            relief = overload_ends(arrays, need, rises)
            if relief > rises:
                return relief
        number -= 1
    resource = arrays.resources[need.resource]
    level = level_at(arrays, resource.first_limit, resource.limits, since) + 1
    while arrays.levels[level].since < until - EPSILON:
        relief = overload_ends(arrays, need, arrays.levels[level].since)
        if relief > arrays.levels[level].since:
            return relief
        level += 1
    return since


def overloads_cell(arrays: Arrays, need: NeedRecord, number: int, first: int, is_on_the_grid: bool) -> bool:
    resource = arrays.resources[need.resource]
    cell = arrays.cells[resource.first_cell + number]
    load = load_in_cell(arrays, need, number - first, is_on_the_grid)
    return load > 0 and cell.load + load > min(cell.limit, resource.cap + EPSILON)


def cells_free_from(arrays: Arrays, need: NeedRecord, since: float, until: float) -> float:
    """If the claim does not fit where it is, the first edge of a cell from which it does."""
    plant = arrays.plant[0]
    first, end = first_cell_of(arrays, since), cells_until(arrays, until)
    is_on_the_grid = starts_on_the_grid(arrays, since)
    start, obstacle = since, NONE
    while end <= plant.cells:
        # The last obstacle is most often still one.
        if obstacle < first or obstacle >= end or not overloads_cell(arrays, need, obstacle, first, is_on_the_grid):
            obstacle = first
            while obstacle < end and not overloads_cell(arrays, need, obstacle, first, is_on_the_grid):
                obstacle += 1
            if obstacle == end:
                return start
        first += 1
        start, is_on_the_grid = first * plant.cell_length, True
        end = cells_until(arrays, start + until - since)
    return math.inf


def resources_free_from(arrays: Arrays, first_need: int, needs: int, since: float, until: float) -> float:
    """`since` if the needs can be met until the end. Otherwise a later time before which they cannot start."""
    if until - since <= EPSILON:
        return since
    for number in range(first_need, first_need + needs):
        need = arrays.needs[number]
        resource = arrays.resources[need.resource]
        if need.amount > resource.cap + EPSILON:
            return math.inf
        free = since
        if resource.first_cell != NONE:
            free = cells_free_from(arrays, need, since, until)
        elif resource.cap < math.inf or arrays.levels[resource.first_limit].value < math.inf:
            free = list_free_from(arrays, need, since, until)
        if free > since:
            return free
    return since
