"""What keeps an agent the same in any batch: its own random numbers, and state that can be cut."""
