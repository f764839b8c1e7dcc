"""A file per band method, which holds its name, label, caveats and computation."""
