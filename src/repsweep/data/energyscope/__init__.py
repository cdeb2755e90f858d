"""EnergyScope data folders: the published ones, and how to read any."""
