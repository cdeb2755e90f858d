"""Each figure is a function that takes Matplotlib axes, or makes them, and returns them."""
