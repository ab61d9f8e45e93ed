"""Recipes under uncertain parameters: many replays at once, the worst of them, and how often they fail."""
