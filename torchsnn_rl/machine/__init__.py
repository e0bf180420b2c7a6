"""The machine underneath: its memory, its container's limits, and files that are written whole."""
