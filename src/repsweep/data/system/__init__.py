"""A user's own system, as a folder of tables for the Europe equations."""
