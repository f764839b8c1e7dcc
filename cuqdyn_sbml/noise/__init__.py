"""The families of noise, a file each, and the noise at a set of points."""
