"""Hydra multiruns as batches: launching, sharding, searching and the closing report."""
