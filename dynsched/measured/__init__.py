"""Replanning from measurements: what has happened in the batches that have started, and what it says of the model."""

from dynsched.measured.requests import with_measurements

__all__ = ["with_measurements"]
