"""The plant's resources, and what its work needs of them, as the kernel's records."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dynsched.problems.arrays import Array
from dynsched.problems.step_functions import StepFunction
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.loads import LoadProfile
from dynsched.scheduling.sequential.heuristics.annealing.kernel import records
from dynsched.solvers.native.arrays import vector_of, zeros

RecordValues = dict[str, Any]


@dataclass(frozen=True)
class GridParams:
    cells_in_a_task: int = 32
    """At least, for a typical task with a profile. A start on the grid then waits for under 2 % of it on average."""
    most_cells: int = 100_000
    overrun: float = 1.5
    """Times the horizon: how far the cells reach, as the search may pass the horizon for a while."""
    rounding: float = 1e-6
    """The share by which the sum in a cell may pass the limit, far within the verifier's tolerance."""


PARAMS = GridParams()


@dataclass(frozen=True)
class Sharing:
    """How loads that follow a profile are held against their limit."""

    reserves_peaks: bool = False
    """Each task claims its peak throughout."""
    room: float = 1.0
    """A multiple of the limits. Above 1, the schedule is only a start for a method that reshapes the profiles."""


class Needs:
    """`typical` is the duration of a task with a profile."""

    def __init__(self, instance: Instance, sharing: Sharing, typical: float) -> None:
        self._instance = instance
        self._sharing = sharing
        self._numbers = {name: number for number, name in enumerate(instance.utilities)}
        self._rows: list[RecordValues] = []
        self._profiles = [np.empty((0, 2))]
        self._profile_cells = 0
        self._on_the_grid = set() if sharing.reserves_peaks else instance.profiled
        span = PARAMS.overrun * instance.horizon
        # A power of two, so that whole and half hours are edges.
        finest = 2.0 ** math.ceil(math.log2(span / PARAMS.most_cells or 1.0))
        self.cell_length = max(2.0 ** math.floor(math.log2(typical / PARAMS.cells_in_a_task)), finest)
        self.cells = math.ceil(span / self.cell_length) if self._on_the_grid else 0

    def add(self, uses: Mapping[str, float], profiles: Mapping[str, LoadProfile] | None = None) -> RecordValues:
        """One need for each resource, of a piece of work with these constant loads and these profiles."""
        first, profiles = len(self._rows), profiles or {}
        for name in dict.fromkeys([*uses, *profiles]):
            row = {"resource": self._numbers[name], "amount": uses.get(name, 0.0), "first_cell": 0, "cells": 0}
            if name in profiles:
                self._rows.append(row | self._add_profile(profiles[name], uses.get(name, 0.0)))
            elif uses[name] > 0:
                self._rows.append(row | {"drawn": 0.0})
        return {"first_need": first, "needs": len(self._rows) - first}

    def _add_profile(self, profile: LoadProfile, constant: float) -> RecordValues:
        duration = float(profile.times[-1])
        edges: Array = self.cell_length * np.arange(
            max(math.ceil(duration / self.cell_length - 1e-6), 1) + 1, dtype=float
        )
        edges[-1] = duration
        drawn = np.interp(edges, profile.times, profile.totals) + constant * edges
        self._profiles.append(np.column_stack([np.append(profile.envelope(edges) + constant, 0.0), drawn]))
        first, self._profile_cells = self._profile_cells, self._profile_cells + len(edges)
        return {"amount": profile.peak + constant, "first_cell": first, "cells": len(edges) - 1, "drawn": drawn[-1]}

    def arrays(self) -> dict[str, Any]:
        """Those members of the kernel's arrays that concern the resources."""
        levels: list[RecordValues] = []
        limits = [np.empty(0)]
        resources = []

        def add_levels(steps: StepFunction, factor: float = 1.0) -> int:
            pairs = [*zip(steps.times, steps.values, strict=True), (math.inf, 0.0)]
            levels.extend({"since": since, "value": factor * value} for since, value in pairs)
            return len(levels) - len(pairs)

        for name, utility in self._instance.utilities.items():
            room = self._sharing.room * (1 + PARAMS.rounding) if name in self._instance.profiled else 1.0
            pays = self._instance.pays_bills
            resources.append(
                {
                    "first_limit": add_levels(utility.limit, room),
                    "limits": len(utility.limit.times),
                    "first_price": add_levels(utility.price),
                    "prices": len(utility.price.times) if pays and utility.has_price else 0,
                    "peak_price": utility.peak_price if pays else 0.0,
                    "first_cell": (len(limits) - 1) * self.cells if name in self._on_the_grid else records.NONE,
                    "cap": math.inf,
                }
            )
            if name in self._on_the_grid:
                limits.append(room * self._lowest_in_cells(utility.limit) + records.EPSILON)
        cells = zeros(records.CellRecord, (len(limits) - 1) * self.cells)
        cells.limit = np.concatenate(limits)
        profiles = zeros(records.ProfileCellRecord, self._profile_cells)
        profiles.highest, profiles.drawn = np.concatenate(self._profiles).T
        return {
            "needs": vector_of(records.NeedRecord, self._rows),
            "resources": vector_of(records.ResourceRecord, resources),
            "levels": vector_of(records.LevelRecord, levels),
            "cells": cells,
            "profiles": profiles,
        }

    def _lowest_in_cells(self, limit: StepFunction) -> np.ndarray:
        lowest = np.full(self.cells, math.inf)
        for since, until, value in limit.pieces(0.0, self.cells * self.cell_length):
            within = slice(int(since / self.cell_length + 1e-6), math.ceil(until / self.cell_length - 1e-6))
            lowest[within] = np.minimum(lowest[within], value)
        return lowest
