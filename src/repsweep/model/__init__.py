"""What a model must offer, how Pyomo becomes a sparse linear programme, and the built-in models."""
