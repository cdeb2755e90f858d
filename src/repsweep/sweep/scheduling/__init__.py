"""From a plan to its cases: what each waits for, what it is given, and what it will take."""
