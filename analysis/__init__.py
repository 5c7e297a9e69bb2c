"""Learns from recorded data: readers, capacity and site design."""
