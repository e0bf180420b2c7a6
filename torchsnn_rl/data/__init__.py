"""Labelled tables for the classifier: bundled ones, and CSV files as people save them."""

from torchsnn_rl.data.datasets import Data

__all__ = ["Data"]
