"""Least squares on batch records: the integration with sensitivities, the search, and the statistics."""
