"""The built-in traffic engine. Python lays out the road and the vehicles; `kernel` moves them."""
