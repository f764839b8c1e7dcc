"""pyPESTO, COPASI and PyMC, each an optional extra."""
