"""From a rate to lamps: the sequence, its green and red times, and the guard."""
