"""From settings to jobs to batches, and back to run folders: `train`, `load` and `compare`."""
