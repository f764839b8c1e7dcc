"""pyPESTO and PyMC, each an optional extra; and start points from whatever holds a fit."""
