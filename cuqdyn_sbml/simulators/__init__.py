"""A Problem and parameters in; states, observables and their sensitivities out."""
