"""From the values of an exact model to the campaigns of a result."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from dynsched.problems.campaign_results import Campaign, Draw, RateProfile, TankUse
from dynsched.problems.schedules import ChangeoverSpan
from dynsched.scheduling.campaigns.model import CampaignModel
from dynsched.scheduling.campaigns.slots import Slot
from dynsched.solvers.linear import Solution, Value

NOISE = 1e-9


class Reading:
    def __init__(self, built: CampaignModel, solution: Solution) -> None:
        self._built, self._solution = built, solution
        self._intervals = {slot: each for each in built.intervals for slot in each.train.slots}
        self._lines = {line: built.turns[line].sequence(solution) for line in built.plant.unit_names()}
        counts, self._ids = Counter[str](), {}
        for slot in (slot for slot in built.slots if solution.holds(slot.runs)):
            counts[slot.material] += 1
            self._ids[slot] = f"{slot.material}-{counts[slot.material]}"
        self._supplies = [s for s in built.supplies if solution.holds(s.feeds) and solution(s.amount) > NOISE]

    def campaigns(self) -> list[Campaign]:
        """Line by line, in the order in which they run."""
        return [self._campaign(slot, line) for line, slots in self._lines.items() for slot in slots]

    def _time(self, time: Value) -> float:
        return round(self._solution(time), 11) + 0.0

    def _campaign(self, slot: Slot, line: str) -> Campaign:
        start = self._time(slot.start)
        end = max(self._time(slot.end), start)
        lowest, highest = slot.rates[line]
        times, rates, numbers = [start], [], []
        for number, until, amount in self._pieces(slot):
            if (until := min(until, end)) > times[-1] + NOISE:
                rates.append(min(max(amount / (until - times[-1]), lowest), highest))
                times.append(until)
                numbers.append(number)
        rate = _profile(times, rates)
        leaves = max([end, *(self._time(s.consumer.end) for s in self._supplies if s.supplier is slot)])
        tanks = [
            TankUse(name=tank, start=start, end=leaves, **self._changeovers(slot, tank, start, leaves))
            for tank, taken in slot.takes.items()
            if self._solution.holds(taken)
        ]
        return Campaign(
            id=self._ids[slot],
            material=slot.material,
            unit=line,
            start=start,
            end=end,
            amount=round(self._solution(slot.amount), 9) + 0.0,
            rate=rate,
            draws=list(self._draws(slot, times, rates, numbers)),
            tanks=tanks,
            **self._changeovers(slot, line, start, end),
        )

    def _pieces(self, slot: Slot) -> list[tuple[int, float, float]]:
        """Each interval's number and end, and the amount made in it."""
        if (intervals := self._intervals.get(slot)) is None:
            return [(0, self._time(slot.end), self._solution(slot.amount))]
        made = intervals.made[slot].items()
        return [(n, self._time(intervals.points[n + 1]), self._solution(amount)) for n, amount in made]

    def _draws(self, slot: Slot, times: list[float], rates: list[float], numbers: list[int]) -> Iterator[Draw]:
        """Each supplier gives its part of what the campaign's rate needs."""
        for supply in (supply for supply in self._supplies if supply.consumer is slot):
            intervals, values = self._intervals[slot], []
            for rate, n in zip(rates, numbers, strict=True):
                need = supply.share * self._solution(intervals.made[slot][n])
                drawn = self._solution(intervals.drawn[supply.supplier, slot][n])
                values.append(supply.share * rate * min(max(drawn / need, 0.0), 1.0) if need > 0 else 0.0)
            yield Draw(campaign=self._ids[supply.supplier], rate=_profile(times, values))

    def _changeovers(self, slot: Slot, unit: str, start: float, end: float) -> dict[str, Any]:
        """Without closures, a changeover lies next to its campaign."""
        turns, found = self._built.turns[unit], {}
        for before, after, way, taken in turns.steps:
            is_own = after is slot or (before is slot and after is None)
            if is_own and self._solution.holds(taken) and (way.time or way.cost or way.method):
                begins = start - way.time if after else end
                if way.time and len(turns.periods) > 1:
                    begins = self._time(turns.cleaning_starts[after])
                span = ChangeoverSpan(method=way.method, start=begins, end=begins + way.time)
                found["changeover" if after else "final_changeover"] = span
        return found


def _profile(times: Sequence[float], rates: Sequence[float]) -> RateProfile:
    """Neighbouring intervals at one rate become one."""
    edges, values = [times[0]], list[float]()
    for until, rate in zip(times[1:], rates, strict=True):
        rate = float(f"{rate:.12g}")
        if values and abs(rate - values[-1]) <= NOISE * rate:
            edges[-1] = until
        else:
            edges.append(until)
            values.append(rate)
    return RateProfile(times=edges, values=values)
