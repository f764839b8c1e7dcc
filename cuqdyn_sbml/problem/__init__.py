"""The immutable Problem, its Model, and their formulas."""
