"""What an engineer would do without variable recipes: python benchmarks/by_hand.py PLANT SECONDS THREADS SEED

Each process gets one recipe of a few moves on each of its units, for the most profit an hour. The plant is then
scheduled with those recipes' times, in what is left of the time limit. Prints the objective as JSON.
"""

import json
import sys
import time

import dynsched as ds

MOVES = 6
ELEMENTS = 24
SHARE_FOR_RECIPES = 0.7  # of the time limit, at most


def keys_of(table):
    return table.model_dump(mode="json", exclude_unset=True, exclude_none=True)


def process_keys(plant, step):
    """As it was written, with the step's parameters."""
    parameters = {name: value for name, value in step.process.parameters.items() if name != "pi"}
    return keys_of(plant.processes[step.process_name].with_parameters(parameters))


def best_recipe(plant, step, price, seconds):
    """The simulated batch of one step, or None."""
    keys = process_keys(plant, step)
    for control in keys.get("controls", {}).values():
        control["moves"] = control.get("moves") or MOVES
    cost, around = keys.get("cost", "0"), step.setup + step.load + step.unload + step.transfer
    if "amount" in keys:
        goal = {"maximize": f"({price or 1} * ({keys['amount']}) - ({cost})) / (duration + {around})"}
    else:
        goal = {"minimize": f"({cost}) * (duration + {around})"}
    problem = ds.ControlProblem(process=keys, **goal)
    for elements in (ELEMENTS, None):  # the mesh is refined only if the fixed one passes a limit
        result = ds.solve(problem, elements=elements, starts=1, threads=1, time_limit=max(seconds, 0.1))
        if result.recipe is not None and result.verification.ok:
            return result.recipe.duration, ds.simulate(problem, result.recipe).final
    return None


def fixed_plant(plant, deadline):
    """Each process becomes one that has no controls and one duration, so that its amount may depend on the unit."""
    keys, found = plant.to_dict(), {}
    keys["processes"] = {}
    for name, product in keys["products"].items():
        for stage, steps in zip(product["stages"], plant.route(name), strict=True):
            if not any(step.process for step in steps.values()):
                continue
            units = {unit: keys_of(work) for unit, work in ds.Stage(**stage).unit.items()}
            for unit, step in steps.items():
                if step.process is None:
                    continue
                variant = json.dumps([process_keys(plant, step), product.get("price")])
                if variant not in found:
                    found[variant] = best_recipe(plant, step, product.get("price"), deadline - time.monotonic())
                if found[variant] is None:
                    return None
                label = f"fixed_{list(found).index(variant)}"
                keys["processes"][label] = fixed_process(step.process, *found[variant])
                units[unit].pop("parameters", None)
                units[unit]["process"] = label
            stage["unit"] = units
            stage.pop("process", None)
            stage.pop("parameters", None)
    return ds.SequentialPlant(**keys)


def fixed_process(process, duration, final):
    outcome = {key: repr(final[key]) for key in ("amount", "cost", "impact") if getattr(process, key) is not None}
    return {"duration": duration, "states": {"clock": {"initial": 0, "rate": "1"}}, **outcome}


def main(path, seconds, threads, seed):
    began = time.monotonic()
    plant = fixed_plant(ds.load(path), began + SHARE_FOR_RECIPES * seconds)
    if plant is None:
        return None
    left = max(began + seconds - time.monotonic(), 0.1)
    # With one recipe to choose from, `nominal` is the search that `auto` runs on fixed times.
    result = ds.solve(plant, method="nominal", time_limit=left, threads=threads, seed=seed)
    return result.objective if result.verification and result.verification.ok else None


if __name__ == "__main__":
    print(json.dumps({"objective": main(sys.argv[1], float(sys.argv[2]), int(sys.argv[3]), int(sys.argv[4]))}))
