"""What a meter can learn of its merge from its own loops."""
