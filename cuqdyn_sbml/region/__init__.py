"""The parameter vectors that the data allow, and how far they reach.

Begin with exploration.py, which gives the order of the steps, and says when they stop.
"""
