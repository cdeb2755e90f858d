"""From a study's tables to a checked study. No data are read yet."""
