"""A known recipe, made to last another time without a solve. Only its replay can tell whether it then holds."""

from bisect import bisect_left

from dynsched.problems.schedules import Recipe


def stretched(recipe: Recipe, duration: float) -> Recipe:
    factor = duration / recipe.duration

    def moved(time: float) -> float:
        return duration if time >= recipe.duration else min(time * factor, duration)

    controls = {
        name: profile.replace(times=[*map(moved, profile.times[:-1]), duration])
        for name, profile in recipe.controls.items()
    }
    phases = [span.replace(start=moved(span.start), end=moved(span.end)) for span in recipe.phases]
    return Recipe(duration=duration, decisions=recipe.decisions, controls=controls, phases=phases)


def cut_short(recipe: Recipe, duration: float) -> Recipe | None:
    """None unless the recipe is longer, its last phase has begun by then, and its controls are piecewise constant."""
    if recipe.duration <= duration or any(each.interpolation != "constant" for each in recipe.controls.values()):
        return None
    if recipe.phases and recipe.phases[-1].start >= duration:
        return None
    controls = {}
    for name, profile in recipe.controls.items():
        moves = max(bisect_left(profile.times, duration), 1)
        controls[name] = profile.replace(times=[*profile.times[:moves], duration], values=profile.values[:moves])
    phases = [span.replace(end=min(span.end, duration)) for span in recipe.phases]
    return Recipe(duration=duration, decisions=recipe.decisions, controls=controls, phases=phases)
