"""Series in, Timeline out: one file for each method."""
