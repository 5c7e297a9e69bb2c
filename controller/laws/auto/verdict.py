"""Whether the queues of the last four weeks say that metering pays."""

from typing import NamedTuple

from controller.laws.auto.drop import Queueing, mean_drop_pct

_MIN_DAYS = 2
_ENOUGH_QUEUEING_S = 600
_COSTLY_S = 420  # on a first day, a queue that clears sooner is left alone


class Verdict(NamedTuple):
    pays: bool | None
    """None until the queues say either."""
    is_proven: bool
    """By long queues on several days."""


def verdict_of(days: list[Queueing], min_drop_pct: float, has_faltered: bool) -> Verdict:
    """Two days' drops are acted on. One day's is until midnight, and once the merge falters."""
    is_large = mean_drop_pct(days) >= min_drop_pct
    is_long = sum(day.queued_s for day in days) >= _ENOUGH_QUEUEING_S
    if is_long and not is_large:
        return Verdict(pays=False, is_proven=False)
    ages = [day.age_days for day in days if day.shows(min_drop_pct)]
    is_repeated = len(ages) >= _MIN_DAYS
    is_costly_today = is_large and any(
        not day.age_days and day.shows(min_drop_pct, _COSTLY_S) for day in days
    )
    pays = is_repeated or is_costly_today or (has_faltered and any(ages))
    return Verdict(pays or None, is_long and is_repeated)
