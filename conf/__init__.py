"""The Hydra configs. The package holds a link to this folder."""
