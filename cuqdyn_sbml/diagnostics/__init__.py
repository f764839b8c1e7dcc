"""Each warning's test beside its words."""
