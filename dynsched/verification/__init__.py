"""Runge-Kutta replay and the plant's rules, independent of every method."""
