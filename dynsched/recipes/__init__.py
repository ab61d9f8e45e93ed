"""What a process offers a schedule: nominal recipes, time-cost curves and the recipe hull."""
