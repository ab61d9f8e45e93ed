"""Small problems whose replans can be worked out by hand."""

import dynsched as ds

QUICK = {"threads": 1, "time_limit": 30, "starts": 1}


def tank(objective="duration", **keys):
    """It fills at a rate of at most `k`, up to 4."""
    process = {
        "duration": {"min": 0.5, "max": 10},
        "parameters": {"k": 1},
        "states": {"x": {"initial": 0, "rate": "k * u"}},
        "controls": {"u": {"min": 0, "max": 1}},
        "final": ["x >= 4"],
    }
    return ds.ControlProblem(minimize=objective, process=process | keys)


def planned(problem, duration, controls=None, **keys):
    """A result with this recipe, without a solve."""
    profiles = {name: {"times": [0, duration], "values": [value]} for name, value in (controls or {}).items()}
    recipe = {"duration": duration, "controls": profiles, **keys}
    return ds.Result(kind="control", status="feasible", objective=duration, problem=problem, recipe=recipe)


def replanned(old, now, measured=None, problem=None, **options):
    """It has been saved and read again, and has passed the verifier."""
    result = ds.solve(problem or old.problem, keep=old, from_time=now, measured=measured, **QUICK | options)
    assert result.holds_work, result.explanation
    assert ds.verify(ds.Result(**result.to_dict())).violations == []
    return result


def warnings_of(result):
    return " ".join(result.verification.warnings or ())


FILLING = {
    "duration": {"min": 0.5, "max": 6},
    "parameters": {"k": 1},
    "states": {"x": {"initial": 0, "rate": "k * u"}},
    "controls": {"u": {"min": 0, "max": 3, "moves": 1}},
    "final": ["x >= 1"],
    "cost": "integral(u^2)",
}


def line(batches=2, stage=None, process=None, **keys):
    """One reactor, with 2 h for each batch. To fill by an amount a in a time T costs (a / k)^2 / T."""
    stages = [{"unit": "R", "process": "fill"} | (stage or {})]
    products = {"P": {"price": 10, "batches": batches, "stages": stages}}
    keys = {"horizon": 2 * batches, "processes": {"fill": FILLING | (process or {})}, "products": products} | keys
    return ds.SequentialPlant(**keys)


def planned_line(plant):
    """Each batch fills evenly in its 2 h."""
    recipe = {"duration": 2, "controls": {"u": {"times": [0, 2], "values": [0.5]}}}
    batches = [
        {
            "id": f"P-{number + 1}",
            "product": "P",
            "amount": 1,
            "tasks": [{"unit": "R", "start": start, "end": start + 2, "leaves": start + 2, "recipe": recipe}],
        }
        for number, start in enumerate(range(0, int(plant.horizon), 2))
    ]
    return ds.Result(kind="sequential", status="feasible", objective=9.5 * len(batches), problem=plant, batches=batches)
