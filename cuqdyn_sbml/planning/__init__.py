"""Which measurements would narrow the bands most."""
