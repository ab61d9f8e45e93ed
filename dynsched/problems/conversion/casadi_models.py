"""The dictionary that CasADi's integrators take, as the keys of a process."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any

import casadi as ca
import numpy as np

from dynsched.problems.base import Table
from dynsched.problems.conversion.casadi_graphs import trees_of
from dynsched.problems.conversion.casadi_interpolants import Interpolants
from dynsched.problems.conversion.writing import UsableNames, Writer
from dynsched.problems.errors import InputError, suggest
from dynsched.problems.indices import INDEX

_SYMBOLS = ("x", "z", "u", "p", "t")
_TABLES = ("parameters", "definitions", "states", "controls", "decisions", "algebraics")
_DEALT_OUT = ("min", "max", "guess", "initial", "scale", "max_rate", "unit")
_FOR_P = ("parameters", "decisions", "controls", "definitions")


def process_keys(dae: Mapping[str, Any], initial: Any, keys: Mapping[str, Any]) -> dict[str, Any]:
    columns = _columns_of(dae)
    names, renamed = _names_of({key: columns[key] for key in _SYMBOLS})
    every = [name for each in names.values() for name in each]
    tables = {table: _by_entry(keys.get(table, {}), every, renamed, table) for table in _TABLES}
    for symbol, equations in (("x", "ode"), ("z", "alg")):
        if (count := columns[equations].numel()) != len(names[symbol]):
            text = f"there are {count} equations for the {len(names[symbol])} symbols of {symbol}. Give one for each."
            raise InputError(text, "dae", equations)
    inputs = ca.vertcat(*(columns[key] for key in _SYMBOLS))
    own_tables = _as_a_table(keys.get("tables", {}), "tables")
    declared = [*every, *own_tables, *(name for table in tables.values() for name in table)]
    taken = UsableNames(name.partition("[")[0] for name in declared)
    interpolants = Interpolants(taken)
    trees = {key: trees_of(inputs, every, columns[key], interpolants, f"dae.{key}") for key in ("ode", "alg", "quad")}
    write = Writer([tree for each in trees.values() for tree in each], taken)

    starts = _initial_values(initial, names["x"], renamed, tables["states"])
    for name, rate in zip(names["x"], trees["ode"], strict=True):
        tables["states"][name] = {**_keys(tables["states"].get(name)), "initial": starts[name], "rate": write(rate)}
    for number, rate in enumerate(trees["quad"]):
        name = "quad" if len(trees["quad"]) == 1 else f"quad[{number}]"
        tables["states"][name] = {**_keys(tables["states"].get(name)), "initial": 0.0, "rate": write(rate)}
    for name, residual in zip(names["z"], trees["alg"], strict=True):
        equation = f"{write(residual)} == 0"
        tables["algebraics"][name] = {**_keys(tables["algebraics"].get(name)), "equation": equation}
    _declare_inputs(tables, names)
    _check_names(tables, every)
    tables["states"] = {name: tables["states"][name] for name in (*names["x"], *tables["states"])}
    tables["definitions"] |= write.definitions
    tables["tables"] = {**own_tables, **interpolants.tables}
    return dict(keys) | {table: entries for table, entries in tables.items() if entries}


def _columns_of(dae: Any) -> dict[str, Any]:
    if not isinstance(dae, Mapping):
        raise InputError(f'found {dae!r:.60}. Give the dictionary of an integrator: {{"x": x, "ode": rates}}.', "dae")
    known = (*_SYMBOLS, "ode", "alg", "quad")
    for key in dae.keys() - set(known):
        raise InputError(f"unknown key. {suggest(str(key), known)}", "dae", str(key))
    for key in {"x", "ode"} - dae.keys():
        raise InputError("this is required. Add it.", "dae", key)
    kind = type(_column(dae["x"], "x"))
    if kind not in (ca.SX, ca.MX):
        raise InputError("these are no symbols. Make them with casadi.SX.sym or casadi.MX.sym.", "dae", "x")
    columns = {key: _column([] if dae.get(key) is None else dae[key], key) for key in known}
    for key, column in columns.items():
        if not isinstance(column, kind | ca.DM):
            raise InputError(f"this is {type(column).__name__}, and x is {kind.__name__}. Use one of them.", "dae", key)
        if key in _SYMBOLS and column.numel() and not kind(column).is_valid_input():
            raise InputError("this is an expression. Give symbols, joined by vertcat.", "dae", key)
    if columns["t"].numel() > 1:
        raise InputError("the time is one symbol. Give one.", "dae", "t")
    return {key: kind(column) for key, column in columns.items()}


def _column(given: Any, key: str) -> Any:
    try:
        return ca.vec(
            ca.vertcat(*given) if isinstance(given, list | tuple) else ca.vertcat(getattr(given, "cat", given))
        )
    except (TypeError, NotImplementedError, RuntimeError):
        raise InputError(f"found {given!r:.60}. Give CasADi expressions of one type.", "dae", key) from None


def _names_of(columns: Mapping[str, Any]) -> tuple[dict[str, list[str]], dict[str, str]]:
    """For each column of symbols a name for each entry, and our name for each of the author's."""
    entries = {key: _entries(column) for key, column in columns.items() if key != "t"}
    counts = Counter(entry for each in entries.values() for entry in each)
    for (stem, _), count in counts.items():
        if count > 1:
            raise InputError(f'two symbols are named "{stem}". Give each its own name, and list it once.', "dae")
    has_vectors = any(index is not None for _, index in counts)
    stems = UsableNames([INDEX] if has_vectors else []).for_each(stem for stem, _ in counts)
    names = {
        key: [stems[stem] if index is None else f"{stems[stem]}[{index}]" for stem, index in each]
        for key, each in entries.items()
    }
    of_vectors = [(stem, index) for stem, index in counts if index is not None]
    renamed = {form.format(stem, n): f"{stems[stem]}[{n}]" for stem, n in of_vectors for form in ("{}_{}", "{}[{}]")}
    return names | {"t": ["t"] * columns["t"].numel()}, renamed | stems


def _entries(column: Any) -> list[tuple[str, int | None]]:
    """Each one's stem and index. SX names a vector's entries `c_0`, `c_1` and so on, and keeps no more of it."""
    if isinstance(column, ca.MX):
        symbols = [each for each in column.primitives() if each.numel()]
        return [(each.name(), n if each.numel() > 1 else None) for each in symbols for n in range(each.numel())]
    names = [column[number].name() for number in range(column.numel())]
    known = set(names)
    entries: list[tuple[str, int | None]] = []
    for name in names:
        match = re.fullmatch(r"(.+)_(0|[1-9]\d*)", name)
        is_entry = match and all(f"{match[1]}_{n}" in known for n in range(max(int(match[2]), 1) + 1))
        entries.append((match[1], int(match[2])) if match and is_entry else (name, None))
    return entries


def _keys(given: Any) -> dict[str, Any]:
    return given.model_dump(exclude_unset=True) if isinstance(given, Table) else dict(given or {})


def _is_a_list(given: Any) -> bool:
    return isinstance(given, list | tuple | ca.DM) or (isinstance(given, np.ndarray) and given.ndim > 0)


def _listed(given: Any) -> list[Any]:
    if isinstance(given, list | tuple):
        return list(given)
    return list(np.ravel(given.full() if isinstance(given, ca.DM) else given, order="F").tolist())


def _as_a_table(given: Any, place: str) -> Mapping[str, Any]:
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise InputError(f"found {given!r:.60}. Give a dictionary whose keys are names, in quotes.", place)
    return given


def _by_entry(given: Any, names: Collection[str], renamed: Mapping[str, str], place: str) -> dict[str, Any]:
    """What is given for a vector goes to each of its entries, and a list is dealt out among them."""
    values = {}
    for written, value in _as_a_table(given, place).items():
        if place in ("states", "algebraics") and not isinstance(value, Mapping | Table):
            raise InputError(f'found {value!r:.60}. Give keys, such as {{"max": 1}}.', place, written)
        name = renamed.get(written, written)
        entries = [each for each in names if each == name or each.startswith(f"{name}[")]
        if not entries:
            values[name] = value
        for number, entry in enumerate(entries):
            if isinstance(value, Mapping):
                values[entry] = {
                    key: _entry(each, number, entries, place, written, key) if key in _DEALT_OUT else each
                    for key, each in value.items()
                }
            else:
                values[entry] = _entry(value, number, entries, place, written)
    return values


def _entry(value: Any, number: int, entries: list[str], *place: str) -> Any:
    if not _is_a_list(value):
        return value
    if len(values := _listed(value)) != len(entries):
        raise InputError(f"there are {len(values)} values for {len(entries)} entries. Give one for each.", *place)
    return values[number]


def _initial_values(
    given: Any, names: list[str], renamed: Mapping[str, str], states: Mapping[str, Any]
) -> dict[str, Any]:
    if _is_a_list(given) or isinstance(given, Real):
        return {name: _entry(given, number, names, "initial") for number, name in enumerate(names)}
    values = {name: keys["initial"] for name, each in states.items() if "initial" in (keys := _keys(each))}
    for name, value in _by_entry({} if given is None else given, names, renamed, "initial").items():
        if name not in names:
            raise InputError(f"x has no such symbol. {suggest(name, names)}", "initial", name)
        values[name] = value
    for name in names:
        if name not in values:
            raise InputError(f'the state "{name}" has no initial value. Give one.', "initial")
    return values


def _declare_inputs(tables: Mapping[str, dict[str, Any]], names: Mapping[str, list[str]]) -> None:
    """A control may be added beside the model's, but not while one of those has no keys: it would be misspelt."""
    declared = {name for table in _FOR_P for name in tables[table]}
    for name in (name for name in names["p"] if name not in declared):
        remedy = f'Give parameters={{"{name}": ...}}, or list it in decisions or controls.'
        raise InputError(f'the symbol "{name}" has no value. {remedy}', "dae", "p")
    without_keys = [name for name in names["u"] if name not in declared]
    for name in tables["controls"]:
        if without_keys and name not in (*names["u"], *names["p"]):
            raise InputError(f"the model has no such symbol. {suggest(name, without_keys)}", "controls", name)
    tables["controls"].update({name: {} for name in without_keys})


def _check_names(tables: Mapping[str, Mapping[str, Any]], symbols: Collection[str]) -> None:
    """A state may be added beside the model's, but one without a rate is a misspelt one of those."""
    for table, needed in (("states", "rate"), ("algebraics", "equation")):
        for name, keys in tables[table].items():
            if needed not in _keys(keys):
                raise InputError(f"the model has no such symbol. {suggest(name, symbols)}", table, name)
