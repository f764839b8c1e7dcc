"""A file per command, which holds the order of its steps; and the steps that they share."""
