"""A file per band method, and the diagnostics: arrays in, arrays out."""
