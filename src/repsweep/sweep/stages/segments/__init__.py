"""The method `segments`, where it asks the model. Its three kinds of case are those of `probing`."""
