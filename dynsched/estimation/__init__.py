"""Fits as users make and hold them, and their way into a problem."""

from dynsched.estimation.applying import with_fit
from dynsched.fitting.method import fit_records

__all__ = ["fit_records", "with_fit"]
