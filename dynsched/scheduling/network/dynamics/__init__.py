"""Tasks that run a process: its cost by size and duration, and the recipes of a schedule."""
