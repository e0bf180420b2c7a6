"""The commands. Hydra reads their arguments."""
