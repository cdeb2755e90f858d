"""Models that users already have: PyPSA networks, and functions that return a Pyomo or linopy model."""
