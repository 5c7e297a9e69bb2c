"""The operator's web console. All that it knows, it has heard on the broker."""
