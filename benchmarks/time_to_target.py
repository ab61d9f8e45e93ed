"""The seconds until a verified schedule reaches a profit, with the libraries loaded. Prints JSON.

Usage: time_to_target.py PLANT.json SECONDS THREADS SEED METHOD TARGET
"""

import json
import sys

import dynsched as ds
from dynsched.scheduling.common.incumbent import Incumbent


def seconds_until(target, plant, **options):
    """Progress is shown only now and then, so this listens to the incumbent itself."""
    offer, reached = Incumbent.offer, []

    def noting(incumbent, answer, **keys):
        is_kept = offer(incumbent, answer, **keys)
        if is_kept and incumbent.run.on_progress is not None and incumbent.score >= target:
            reached.append(incumbent.run.elapsed)
            incumbent.run.stop()
        return is_kept

    Incumbent.offer = noting
    try:
        result = ds.solve(plant, progress=lambda _: None, **options)
    finally:
        Incumbent.offer = offer
    return min(reached) if reached and ds.verify(result).ok and result.objective >= target else None


if __name__ == "__main__":
    path, seconds, threads, seed, method, target = sys.argv[1:]
    # Another plant, so that nothing but the loading is shared.
    ds.solve(ds.example("isothermal-plant"), method=method, time_limit=2)
    options = {"method": method, "time_limit": float(seconds), "threads": int(threads), "seed": int(seed)}
    print(json.dumps({"seconds": seconds_until(float(target), ds.load(path), **options)}))
