"""Models that users already have, turned into the keys of an ordinary process."""
