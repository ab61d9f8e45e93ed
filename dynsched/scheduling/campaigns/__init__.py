"""Campaigns on semi-continuous lines."""
