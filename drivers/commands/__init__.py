"""Operators' commands: their payloads, how they are sent, and how a meter judges them."""
