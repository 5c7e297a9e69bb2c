"""The ramp queue: how long it is, and the rates that keep it in bounds."""
