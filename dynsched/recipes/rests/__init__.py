"""The rest of a batch that is running, as a process that the methods can optimise like any other."""
