"""What to do: the study file, its cases, and how one is solved."""
