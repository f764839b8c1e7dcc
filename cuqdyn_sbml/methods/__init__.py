"""A file per band method, which holds its name, label, colour and computation."""
