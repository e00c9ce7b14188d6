"""Signs that the data cannot support the model."""
