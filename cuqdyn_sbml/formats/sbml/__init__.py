"""SBML to differential equations, and values back into it."""
