"""Detector files in, stations out.

A file becomes a grid of text (`grid`), whose columns get meanings (`layout`), then rows of numbers
(`table`) in our units (`units`). `sumo` and `mndot` go straight to rows. `recording` joins the
rows of every file, and `assemble` makes a station of them.
"""
