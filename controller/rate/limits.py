"""The one place where commands, the law, coordination, queue rules and limits meet."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from controller.commands.command import Action, Command
from controller.laws.base import Off
from controller.rate.activation import Activation, Switch
from controller.reporting.records import Reason
from controller.signal.phases import Request
from controller.site.control import Control

_WHY_OFF = {
    Reason.SCHEDULE: "It is outside the scheduled hours.",
    Reason.LIGHT_TRAFFIC: "The mainline is light enough to take the ramp unmetered.",
}


class RateRequest(NamedTuple):
    """A rate that one rule asks for."""

    rate_vph: float
    reason: Reason
    why: str


@dataclass(slots=True)
class Decision:
    request: Request
    rate_vph: float | None
    reason: Reason
    why: str


def dark(reason: Reason, why: str) -> Decision:
    return Decision(Request.DARK, None, reason, why)


def decide(
    control: Control,
    command: Command | None,
    activation: Activation,
    wanted: RateRequest | Off,
    ceilings: Iterable[RateRequest],
    floors: Iterable[RateRequest],
) -> Decision:
    """An operator comes first. Then the floors outrank the ceilings, which outrank the law."""
    if command is not None:
        return _commanded(control, command)
    if isinstance(wanted, Off):
        return dark(Reason.LAW_OFF, wanted.why)
    if activation.switch is Switch.OFF:
        return dark(activation.reason, _WHY_OFF[activation.reason])
    if activation.switch is Switch.FLUSHING:
        why = f"{_WHY_OFF[activation.reason]} The queue is let go before the meter goes dark."
        return Decision(Request.METER, control.max_rate_vph, Reason.FLUSH, why)
    asked = _limited(control, wanted)
    for ceiling in ceilings:
        if (rate_vph := control.limited(ceiling.rate_vph)) < asked.rate_vph:
            asked = RateRequest(rate_vph, ceiling.reason, ceiling.why)
    for floor in floors:
        # A queue rule that ties with the law is still the reason that the rate cannot fall.
        if floor.rate_vph >= asked.rate_vph:
            asked = RateRequest(control.limited(floor.rate_vph), floor.reason, floor.why)
    return Decision(Request.METER, *asked)


def _commanded(control: Control, command: Command) -> Decision:
    why = f"Set by {command.user}: {command.reason}"
    if command.rate_vph is not None:
        return Decision(Request.METER, control.limited(command.rate_vph), Reason.COMMAND, why)
    request = Request.REST if command.action is Action.REST_IN_GREEN else Request.DARK
    return Decision(request, None, Reason.COMMAND, why)


def _limited(control: Control, asked: RateRequest) -> RateRequest:
    if asked.rate_vph < control.min_rate_vph:
        return RateRequest(
            control.min_rate_vph,
            Reason.MIN_RATE,
            f"{asked.why} That calls for less than the minimum rate.",
        )
    if asked.rate_vph > control.max_rate_vph:
        return RateRequest(
            control.max_rate_vph,
            Reason.MAX_RATE,
            f"{asked.why} That leaves room for more than the maximum rate.",
        )
    return asked
