"""Files in, one immutable Problem out."""
