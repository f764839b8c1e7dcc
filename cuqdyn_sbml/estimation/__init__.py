"""Likelihood, local fit, global search and refit ensembles."""
