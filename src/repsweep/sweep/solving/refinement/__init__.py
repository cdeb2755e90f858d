"""The method `refined`: its probes, its rounds, and the bounds that come with it."""
