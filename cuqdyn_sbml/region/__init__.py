"""The parameter vectors that the data allow, and how far they reach."""
