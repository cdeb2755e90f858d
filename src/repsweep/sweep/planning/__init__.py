"""From a study to its store's layout: read the data, choose periods, try the model, and fit what is stored."""
