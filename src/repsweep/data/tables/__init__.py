"""Tables as people save them: from files or Python objects to columns, times and numbers."""
