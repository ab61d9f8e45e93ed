"""The JSON Schema of problem files, for editors."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from dynsched.files.spreadsheets.assembly import TABLE_KEYS
from dynsched.files.spreadsheets.changeovers import QUANTITIES
from dynsched.files.spreadsheets.table_files import TableFile
from dynsched.problems.problem import Problem
from dynsched.problems.results import KINDS

DEFAULT_KIND = "sequential"
ROUTES = "A CSV file or a sheet with a row for each stage and unit, in place of the products' `stages`."
_TABLE = {"anyOf": [{"type": "string", "pattern": r"\.\w+$"}, {"$ref": "#/$defs/TableFile"}]}


class _WithoutTitles(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def problem_schema() -> dict[str, Any]:
    """Keys and option values are in their usual letter case, though a file may have any."""
    tables = [kind.problem for kind in KINDS.values()]
    _, schema = models_json_schema(
        [(each, "validation") for each in (*tables, TableFile)], schema_generator=_WithoutTitles
    )
    definitions = schema["$defs"]
    for table in tables:
        keys = definitions[table.__name__]["properties"]
        keys["$schema"] = {"description": "Where editors find this schema.", "type": "string"}
        for key in keys.keys() & {"orders", "deliveries", "changeovers"}:
            _or_a_table(keys[key], "items")
        if table is KINDS[DEFAULT_KIND].problem:
            own = TABLE_KEYS
        else:
            own = ("units", "resources", "orders", "deliveries", "changeovers")
        _or_a_table(keys, *(keys.keys() & set(own)))
    plant = definitions[KINDS[DEFAULT_KIND].problem.__name__]
    product = definitions["Product"]
    # With a table of routes, neither the products nor their stages need to be written.
    plant["properties"]["routes"] = {"description": ROUTES, **_TABLE}
    del plant["required"], product["required"]
    plant["anyOf"] = [{"required": ["products"]}, {"required": ["routes"]}]
    _or_a_table(product["properties"], "stages")
    _or_a_table(definitions["Changeover"]["properties"], *QUANTITIES)
    for key in ("limit", "price"):
        definitions["Resource"]["properties"][key]["anyOf"].append({"$ref": "#/$defs/TableFile"})
    return {
        "$schema": _WithoutTitles.schema_dialect,
        "title": "dynsched problem, format 1",
        "type": "object",
        "properties": {
            "kind": {
                "description": Problem.model_fields["kind"].description,
                "enum": list(KINDS),
                "default": DEFAULT_KIND,
            }
        },
        "allOf": [_for_kind(name, kind.problem.__name__) for name, kind in KINDS.items()],
        "$defs": definitions,
    }


def _or_a_table(schemas: dict[str, Any], *keys: str) -> None:
    for key in keys:
        written = schemas[key]
        schemas[key] = {"anyOf": [written, *_TABLE["anyOf"]]}
        if "description" in written:  # editors look for it on the key, not on one of its alternatives
            schemas[key]["description"] = written.pop("description")


def _for_kind(name: str, definition: str) -> dict[str, Any]:
    condition = {"properties": {"kind": {"const": name}}, "required": [] if name == DEFAULT_KIND else ["kind"]}
    return {"if": condition, "then": {"$ref": f"#/$defs/{definition}"}}
