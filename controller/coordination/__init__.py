"""Ramps that work together: their reports in, `Advice` for each meter out. No I/O."""
