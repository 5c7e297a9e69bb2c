"""How long to wait before trying again."""

_FIRST_S = 0.25
_LONGEST_S = 4.0


def backoff_s(failures: int) -> float:
    """From the start of the last failed attempt to the start of the next."""
    return min(_FIRST_S * 2.0 ** min(failures - 1, 16), _LONGEST_S)
