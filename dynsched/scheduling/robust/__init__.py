"""Recipes that hold under uncertain parameters. Any method finds them, for a problem to which scenarios are added."""
