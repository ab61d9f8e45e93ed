"""What a method for semi-continuous lines decides. All times count from the start of the horizon."""

from dynsched.problems.base import Number, Table
from dynsched.problems.schedules import ChangeoverSpan


class RateProfile(Table):
    """Each value holds from its time to the next, so there is one value fewer than times."""

    times: list[Number]
    values: list[Number]


class Draw(Table):
    """What a campaign takes from the output of another."""

    campaign: str
    rate: RateProfile


class Occupation(Table):
    """A line or a tank is taken by one material."""

    start: Number
    end: Number
    changeover: ChangeoverSpan | None = None  # before it
    final_changeover: ChangeoverSpan | None = None  # to idle, if nothing follows


class TankUse(Occupation):
    name: str


class Campaign(Occupation):
    """One material on one line. A campaign that makes nothing only sets the line up."""

    id: str
    material: str
    unit: str
    amount: Number
    rate: RateProfile
    draws: list[Draw] = []
    tanks: list[TankUse] = []
