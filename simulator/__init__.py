"""Pretends: traffic, the cabinet and studies of both."""
