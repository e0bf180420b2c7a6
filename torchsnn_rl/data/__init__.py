"""Labelled tables for the classifier: bundled ones, and CSV files as people save them."""
