"""The decomposition of a plant whose processes share a resource, or pay for one by the hour."""
