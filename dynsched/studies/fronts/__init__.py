"""Pareto fronts: which questions to ask of the scheduling methods, and what their answers prove."""
