"""Thin adapters to the numerical engines, with their limits and interruption."""
