"""Methods for planning plants."""
