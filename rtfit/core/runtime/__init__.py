"""Compiling, threads, and the names of array types. Knows nothing of statistics."""
