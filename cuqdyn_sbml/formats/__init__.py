"""Files to and from a Problem."""
