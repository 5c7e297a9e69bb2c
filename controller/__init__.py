"""Decides: from loop readings to lamps."""
