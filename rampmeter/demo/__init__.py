"""`rampmeter demo`: a broker, the emulated cabinet, the real service and the console, together."""
