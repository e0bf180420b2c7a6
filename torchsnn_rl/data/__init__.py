"""Labelled tables for the classifier: bundled ones, and files as people save them."""

from torchsnn_rl.data.datasets import Data

__all__ = ["Data"]
