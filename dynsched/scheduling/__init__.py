"""Methods that turn a plant into a schedule."""
