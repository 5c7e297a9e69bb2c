"""The compiled half of the engine: one time step, over the structured arrays of `state`.

Nothing here allocates, raises or checks an index. The Python half sizes every array.
"""
