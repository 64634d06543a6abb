"""Many groups' rows in flat arrays, and what can be computed from them without a model."""
