"""The columns of each table, and the keys of the problem file that they stand for."""

from dynsched.files.spreadsheets.cells import Holds
from dynsched.files.spreadsheets.records import ANY_NAME, Column, Columns


def _plain(holds: Holds, *names: str) -> dict[str, Column]:
    return {name: Column((name.partition("|")[0].replace(" ", "_"),), holds) for name in names}


def _range(key: str, holds: Holds = Holds.NUMBER) -> dict[str, Column]:
    return {f"{key} {end}|{end} {key}": Column((key, end), holds) for end in ("min", "max")}


_BATCHES = "batches|# batches|# of batches|number of batches|no of batches"
_USES = {"uses": Column(("uses", ANY_NAME))}

SETTINGS = Columns(
    _plain(Holds.NAME, "name", "kind", "objective", "storage", "recipes", "time unit", "date order", "shifts")
    | _plain(Holds.DATE, "start")
    | _plain(Holds.MOMENT, "horizon")
    | _plain(Holds.FLAG, "cross transfer")
    | _plain(Holds.NUMBER, "format")
)
PRODUCTS = Columns(
    _plain(Holds.NAME, "product|name")
    | _plain(Holds.NUMBER, "price", "amount|batch size", "cost", "impact", _BATCHES)
    | _range("batches")
    | {
        "demand|demand min|min demand": Column(("demand", "min")),
        "demand max|max demand": Column(("demand", "max")),
        "penalty|demand penalty": Column(("demand", "penalty")),
    },
    required=["product"],
)
_STAGE = (
    _plain(Holds.NAME, "stage|step", "unit")
    | _plain(Holds.DURATION, "time|duration")
    | _range("time", Holds.DURATION)
    | _plain(Holds.DURATION, "setup|set up", "load", "unload", "transfer", "max wait")
    | _plain(Holds.NAME, "link", "storage", "process")
    | _plain(Holds.FLAG, "pausable")
    | _plain(Holds.NUMBER, "cost", "impact")
    | _plain(Holds.DURATION, "time per amount")
    | _plain(Holds.NUMBER, "cost per amount")
    | _plain(Holds.POINTS, "curve")
    | _USES
    | {"parameter|parameters": Column(("parameters", ANY_NAME))}
)
STAGES = Columns(_STAGE, required=["unit"])
ROUTES = Columns(_plain(Holds.NAME, "product") | _STAGE, required=["product", "unit"])
ORDERS = Columns(
    _plain(Holds.NAME, "name|order", "product")
    | _plain(Holds.NUMBER, _BATCHES)
    | _plain(Holds.MOMENT, "release|release date", "due|due date", "deadline")
    | _plain(Holds.NUMBER, "weight"),
    required=["product"],
)
SHIPMENTS = Columns(
    _plain(Holds.NAME, "name|order", "material") | _plain(Holds.NUMBER, "amount") | _plain(Holds.MOMENT, "deadline"),
    required=["material", "amount", "deadline"],
)
DELIVERIES = Columns(
    _plain(Holds.NAME, "material") | _plain(Holds.NUMBER, "amount") | _plain(Holds.MOMENT, "at|date"),
    required=["material", "amount", "at"],
)
CHANGEOVERS = Columns(
    _plain(Holds.NAME, "unit|units", "method", "from", "to")
    | _plain(Holds.DURATION, "time")
    | _plain(Holds.NUMBER, "cost", "impact")
    | _plain(Holds.FLAG, "forbidden")
    | _plain(Holds.NAME, "scope")
    | _USES
)
UNITS = Columns(
    _plain(Holds.NAME, "unit|name", "shifts|shift")
    | _plain(Holds.MOMENT, "ready", "closed from", "closed until|closed to"),
    required=["unit"],
)
TANKS = Columns(_plain(Holds.NAME, "tank|name", "fed by"), required=["tank"])
RESOURCES = Columns(
    _plain(Holds.NAME, "resource|name")
    | _plain(Holds.STEPS, "limit", "price")
    | _plain(Holds.NUMBER, "peak price")
    | _plain(Holds.NAME, "unit"),
    required=["resource"],
)
PROCESSES = Columns(
    _plain(Holds.NAME, "process", "key") | _plain(Holds.EXPRESSION, "value"), required=["process", "key", "value"]
)
