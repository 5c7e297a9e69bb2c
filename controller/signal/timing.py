"""From a rate to green and red times, in both release modes."""

from dataclasses import dataclass

from controller.site.signal.settings import SignalSettings


@dataclass(frozen=True, slots=True)
class Timing:
    green_s: float
    red_s: float
    """Of one lane, when no green is skipped."""
    slot_s: float
    """From the start of one green to the start of the next, in whichever lane."""
    skips: bool = False
    """The rate earns under half the minimum green, so none is given while red may last."""


def timing_for(signal: SignalSettings, rate_vph: float) -> Timing:
    if signal.release == "per_green":
        green_s = signal.platoon_green_s
        lanes_at_once = len(signal.lanes) // signal.turns
        slot_s = 3600 * signal.vehicles_per_green * lanes_at_once / rate_vph
        red_s = slot_s * signal.turns - green_s - signal.change_s
        return Timing(green_s, min(max(red_s, signal.min_red_s), signal.max_red_s), slot_s)
    assert signal.cycle_s and signal.saturation_flow_vph
    earned_s = rate_vph * signal.cycle_s / signal.saturation_flow_vph
    room_s = signal.cycle_s - signal.change_s
    green_s = max(min(earned_s, room_s - signal.min_red_s), signal.min_green_s)
    return Timing(green_s, room_s - green_s, signal.cycle_s, earned_s <= signal.min_green_s / 2)
