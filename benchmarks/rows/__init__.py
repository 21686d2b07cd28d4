"""One module per row. Its docstring is the method, and its `measure` runs one round."""
