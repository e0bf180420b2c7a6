"""Statistics, tables, TensorBoard and figures, all from plain arrays."""
