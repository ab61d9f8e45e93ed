"""The rules of a planning plant (docs/planning.md), checked on a finished plan in real time."""

from dynsched.verification.planning.checker import PlanChecker, check_plan_result

__all__ = ["PlanChecker", "check_plan_result"]
