"""Read another tool's model as one LP on the full series, with a step and a name for each row and column."""
