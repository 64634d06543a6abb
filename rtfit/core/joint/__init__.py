"""Fits that tie groups together, and the choice between those and separate fits."""
