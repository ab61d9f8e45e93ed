"""Network plants, in which batches mix and split."""
