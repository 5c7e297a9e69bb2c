"""Whether a ramp warrants a meter, and what that meter needs."""
