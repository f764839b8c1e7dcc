"""Figures, from a result's labelled arrays."""
