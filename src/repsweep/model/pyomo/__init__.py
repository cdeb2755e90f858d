"""From a Pyomo model to a sparse linear programme."""
