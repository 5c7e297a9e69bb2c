"""A freeway ramp meter."""
