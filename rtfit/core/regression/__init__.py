"""Regression: a linear predictor for each parameter, with random effects by Laplace's approximation."""
