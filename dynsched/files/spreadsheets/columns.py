"""The columns of each table, and the keys of the problem file that they stand for."""

from dynsched.files.spreadsheets.cells import Holds
from dynsched.files.spreadsheets.headings import ANY_NAME, Column, Columns


def _plain(holds: Holds, *names: str) -> dict[str, Column]:
    return {name: Column((name.partition("|")[0].replace(" ", "_"),), holds) for name in names}


def _range(key: str, holds: Holds = Holds.NUMBER) -> dict[str, Column]:
    return {f"{key} {end}|{end} {key}": Column((key, end), holds) for end in ("min", "max")}


_BATCHES = "batches|# batches|# of batches|number of batches|no of batches"
# The usual words of planners and their systems. Any that could mislead, such as priority and quantity, is left out.
_NUMBERED = "{0}|{0} no|{0} nr|{0} #|{0} number|{0} id|{0} code|{0} name"


def _usual(*nouns: str, others: str = "") -> str:
    return "|".join(filter(None, (*map(_NUMBERED.format, nouns), others)))


_PRODUCT = _usual("product", "item", "article", "material", "part", "sku", "recipe", "grade")
_UNIT = _usual("unit", "machine", "equipment", "line", "resource", "work centre", "work center", "workcenter", "vessel")
_DUE = "due by|due at|due time|delivery date|required date|requested date|need date|ship date"
_STAGE_WORDS = {
    "unit": _UNIT,
    "stage": _usual("stage", "step", "operation", "op", others="seq|sequence|task"),
    "time": "processing time|process time|run time|runtime|run|batch time|operation time|processing",
    "setup": "setup time|set up time",
}
_USES = {"uses": Column(("uses", ANY_NAME))}

SETTINGS = Columns(
    _plain(Holds.NAME, "name", "kind", "objective", "storage", "recipes", "time unit", "date order", "shifts")
    | _plain(Holds.NAME, "timezone|time zone")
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
    usual={"product": f"{_PRODUCT}|{_usual('job')}"},
)
_STAGE = (
    _plain(Holds.NAME, "stage|step", "unit")
    | _plain(Holds.DURATION, "time|duration")
    | _range("time", Holds.DURATION)
    | _plain(Holds.DURATION, "setup|set up", "load", "unload", "transfer", "min wait", "max wait")
    | _plain(Holds.NAME, "link", "storage", "process", "same unit as")
    | _plain(Holds.FLAG, "pausable")
    | _plain(Holds.NUMBER, "cost", "impact")
    | _plain(Holds.DURATION, "time per amount")
    | _plain(Holds.NUMBER, "cost per amount")
    | _plain(Holds.POINTS, "curve")
    | _USES
    | {"parameter|parameters": Column(("parameters", ANY_NAME))}
)
STAGES = Columns(_STAGE, required=["unit"], usual=_STAGE_WORDS)
ROUTES = Columns(
    _plain(Holds.NAME, "product") | _STAGE,
    required=["product", "unit"],
    usual={"product": f"{_PRODUCT}|{_usual('job')}"} | _STAGE_WORDS,
)
ORDERS = Columns(
    _plain(Holds.NAME, "name|order", "product")
    | _plain(Holds.NUMBER, _BATCHES, "amount")
    | _plain(Holds.MOMENT, "release|release date", "due|due date", "deadline")
    | _plain(Holds.NUMBER, "weight")
    | _plain(Holds.PER_TIME, "late cost")
    | _plain(Holds.NAME, "after"),
    required=["product"],
    usual={
        "product": f"{_PRODUCT}|{_usual('job')}",
        "name": _usual("order", "job", "work order", "production order", "sales order", others="id|wo|po"),
        "release": "release time|earliest start|available from|not before",
        "due": _DUE,
        "after": "after order|after orders|predecessor|predecessors|depends on",
    },
)
SHIPMENTS = Columns(
    _plain(Holds.NAME, "name|order", "material") | _plain(Holds.NUMBER, "amount") | _plain(Holds.MOMENT, "deadline"),
    required=["material", "amount", "deadline"],
    usual={"material": _PRODUCT, "name": _usual("order"), "amount": "quantity|qty"},
)
DELIVERIES = Columns(
    _plain(Holds.NAME, "material") | _plain(Holds.NUMBER, "amount") | _plain(Holds.MOMENT, "at|date"),
    required=["material", "amount", "at"],
    usual={"material": _PRODUCT, "amount": "quantity|qty", "at": "delivery date"},
)
CHANGEOVERS = Columns(
    _plain(Holds.NAME, "unit|units", "method", "from", "to")
    | _plain(Holds.DURATION, "time")
    | _plain(Holds.NUMBER, "cost", "impact")
    | _plain(Holds.FLAG, "forbidden")
    | _plain(Holds.NAME, "scope")
    | _USES,
    usual={
        "unit": _UNIT,
        "from": "from product|from item|previous|previous product",
        "to": "to product|to item|next|next product",
        "time": "duration|changeover|changeover time|cleaning time|setup|setup time",
    },
)
UNITS = Columns(
    _plain(Holds.NAME, "unit|name", "shifts|shift")
    | _plain(Holds.MOMENT, "ready", "closed from", "closed until|closed to")
    | {
        "clean every": Column(("clean", "every"), Holds.BATCHES),
        "clean time|cleaning time": Column(("clean", "time"), Holds.DURATION),
        "clean cost|cleaning cost": Column(("clean", "cost")),
    },
    required=["unit"],
    usual={"unit": _UNIT},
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
