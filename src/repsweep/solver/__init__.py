"""Sparse linear programme in, checked Solution out. Knows nothing of energy."""
