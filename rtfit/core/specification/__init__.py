"""What a model is made of: parameters, families, sigmoids, start values, and the terms of a likelihood."""
