"""Maximise a sum of terms for each group by itself, and diagnose the result."""
