"""Likelihood, local fit, global search and refit ensembles.

search.py is the global fit, and stopping.py says when it ends. local.py does the same for one local fit.
"""
