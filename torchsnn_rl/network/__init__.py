"""What a circuit is: frozen, validated dataclasses with units. Nothing here has state."""
