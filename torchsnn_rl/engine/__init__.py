"""How a network runs: its plan, its state, and the backends that advance it."""
