"""Plants in which a batch keeps its identity."""
