"""The eight cases of Capón García (2011), chapter 7, example 2, with their proven profits."""

import dynsched as ds

POLICIES = {
    "UIS": {"storage": "UIS"},
    "tank": {"storage": "NIS", "tanks": {"T1": {"fed_by": ["U3"]}}},
    "NIS": {"storage": "NIS"},
    "ZW": {"storage": "ZW"},
}
PROFITS = {
    "nominal": {"UIS": 896.6, "tank": 789.7, "NIS": 531.1, "ZW": 392.3},
    "linear": {"UIS": 918.248, "tank": 850.103, "NIS": 678.833, "ZW": 617.748},
}
NOMINAL_POINTS = {"B": [20, 38.2], "C": [7, 35.2], "D": [7, 33.1]}  # Table 7.9; they lie about 2 above its lines


def case(method, policy):
    keys = ds.example("multipurpose-recipes").to_dict() | POLICIES[policy]
    for name, point in NOMINAL_POINTS.items() if method == "nominal" else ():
        next(stage for stage in keys["products"][name]["stages"] if "curve" in stage)["curve"] = [point]
    return ds.SequentialPlant(**keys)
