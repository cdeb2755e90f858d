"""The method `refined`, which lets the model choose its periods. Its three kinds of case are those of `probing`."""
