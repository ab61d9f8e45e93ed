"""Fits as users make and hold them, and their way into a problem."""

from dynsched.estimation.applying import with_fit

__all__ = ["with_fit"]
