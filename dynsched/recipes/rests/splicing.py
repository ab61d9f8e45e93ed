"""One control profile from the earlier part of one and the later part of another."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from dynsched.problems.schedules import Profile


class ProfilePiece(NamedTuple):
    """One interval of a profile. That of a constant profile has the same value at both ends."""

    start: float
    end: float
    first: float
    last: float

    def at(self, time: float) -> float:
        return self.first + (self.last - self.first) * (time - self.start) / (self.end - self.start)


def spliced(earlier: Profile, later: Profile, time: float, slack: float = 0.0) -> Profile:
    """Intervals of `later` that end within `slack` of the time are left out, but never its last."""
    before = pieces_until(earlier, time)
    after = [each for each in _pieces(later) if each.end > time]
    after = [each for each in after if each.end > time + slack] or after[-1:]
    if after:
        after[0] = after[0]._replace(start=time, first=after[0].at(max(time, after[0].start)))
    return _profile([*before, *after])


def pieces_until(profile: Profile, time: float) -> list[ProfilePiece]:
    pieces = [each for each in _pieces(profile) if each.start < time]
    if pieces:
        pieces[-1] = pieces[-1]._replace(end=time, last=pieces[-1].at(min(time, pieces[-1].end)))
    return pieces


def _pieces(profile: Profile) -> Iterator[ProfilePiece]:
    values = profile.values
    lasts = values if profile.interpolation == "constant" else values[1:]
    for (start, end), first, last in zip(pairwise(profile.times), values, lasts, strict=False):
        if start < end:
            yield ProfilePiece(start, end, first, last)


def _profile(pieces: Sequence[ProfilePiece]) -> Profile:
    if all(each.first == each.last for each in pieces):
        return Profile(times=[pieces[0].start, *(each.end for each in pieces)], values=[each.first for each in pieces])
    points = dict.fromkeys(point for each in pieces for point in ((each.start, each.first), (each.end, each.last)))
    return Profile(interpolation="linear", times=[time for time, _ in points], values=[value for _, value in points])
