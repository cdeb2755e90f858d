"""From a case to its outcome, in a worker's solving process."""
