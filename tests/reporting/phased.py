"""A batch with phases, a dose and limits, whose every figure can be worked out by hand.

T rises by 10 an hour from 300 while it heats, and then falls by 5 an hour. V is 1, and 3 after the dose at 1.5 h.
"""

import dynsched as ds

PROCESS = {
    "duration": 4,
    "states": {"T": {"initial": 300, "rate": "q", "max": 335, "unit": "K"}, "V": {"initial": 1, "rate": 0}},
    "controls": {"q": {"min": -20, "max": 20, "unit": "K/h"}, "stir": {"values": [0, 1], "moves": 1}},
    "events": [{"at": 1.5, "set": {"V": "V + 2"}}],
    "path": ["V * T <= 1000"],
    "final": ["T <= 315"],
    "phases": [{"name": "heat", "final": ["T >= 320"]}, {"name": "cool", "path": ["T >= 306"]}],
}


def recipe(heating=2, names=("heat", "cool")):
    return {
        "duration": 4,
        "phases": [{"name": names[0], "start": 0, "end": heating}, {"name": names[1], "start": heating, "end": 4}],
        "controls": {"q": {"times": [0, heating, 4], "values": [10, -5]}, "stir": {"times": [0, 4], "values": [1]}},
    }


def one_batch(given=None, **keys):
    """The integral adds a hidden state. It is 1.5 * 1 + 2.5 * 3."""
    problem = ds.ControlProblem(process=PROCESS | keys, maximize="integral(V)")
    return ds.Result(kind="control", status="feasible", objective=9, problem=problem, recipe=given or recipe())


def two_batches(**keys):
    """The first starts at 10 and heats for 2 h, and the second at 20 for 3 h."""
    products = {"P": {"stages": [{"unit": "R", "process": "p"}], "batches": 2}}
    plant = ds.SequentialPlant(processes={"p": PROCESS}, products=products, objective="makespan", **keys)
    tasks = [
        {"unit": "R", "start": at, "end": at + 4, "leaves": at + 4, "recipe": recipe(at / 10 + 1)} for at in (10, 20)
    ]
    batches = [{"id": f"P-{n}", "product": "P", "amount": 1, "tasks": [task]} for n, task in enumerate(tasks, 1)]
    return ds.Result(status="feasible", objective=24, problem=plant, batches=batches)


def beyond_its_table():
    process = {
        "duration": 2,
        "tables": {"f": {"x": [0, 1], "y": [1, 1]}},
        "states": {"x": {"initial": 0, "rate": "f(t)"}},
    }
    problem = ds.ControlProblem(process=process, maximize="x")
    return ds.Result(kind="control", status="feasible", objective=2, problem=problem, recipe={"duration": 2})
