"""From a study and a store to a plan: the store's layout, the graph of its cases, and a forecast."""
