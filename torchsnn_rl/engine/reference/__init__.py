"""The torch backend: the model in plain PyTorch, which the kernels are tested against."""
