"""Check the arguments of a call as far as that needs no data, and word errors and warnings. Knows no pandas."""
