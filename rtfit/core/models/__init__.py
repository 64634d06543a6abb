"""Each kind of model: from its data and options to a problem, and from estimates to simulated data."""
