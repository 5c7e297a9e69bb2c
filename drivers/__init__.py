"""Talks: to cards, heads, the broker and the journal."""
