"""The meter's records, put together from its parts."""

from controller.rate.limits import Decision, RateRequest
from controller.rate.planner import Planner
from controller.reporting.records import Layout, LoopPlace, ManualOverride, Mode, Reason, State
from controller.signal.timing import Timing
from controller.site.comparing import settings_hash
from controller.site.detectors import BYPASS, DOWNSTREAM, UPSTREAM
from controller.site.file import Site
from controller.version import release

_OVERRULED = (Reason.COMMAND, Reason.POLICE, Reason.HEAD_LOST, Reason.LATCHED, Reason.SHUT_DOWN)


def layout_of(site: Site, wall_s: float) -> Layout:
    signal = site.signal
    return Layout(
        wall_s,
        name=site.site.name or site.site.id,
        timezone=site.site.timezone,
        lanes=len(signal.lanes),
        sections=3 if signal.has_yellow else 2,
        period_s=site.control.period_s,
        min_rate_vph=site.control.min_rate_vph,
        max_rate_vph=site.control.max_rate_vph,
        storage_veh=site.queue.storage_veh,
        max_wait_s=site.queue.max_wait_s,
        laws=site.usable_laws(),
        loops={
            name: LoopPlace(loop.role.value, loop.lane or 1)
            for name, loop in site.detectors.items()
        },
        trial=site.trial.model_dump(mode="json") if site.trial else None,
        sequence=signal.sequence,
        pattern=signal.lane_pattern,
        go_aspect=signal.aspects.cycle[-3],
        rest_aspect=signal.aspects.rest[-1],
        lane_kinds=tuple(lane.kind for lane in signal.lanes),
        bypass_lanes=signal.bypass_lanes,
        signs=tuple(sign.name or f"Sign {n}" for n, sign in enumerate(signal.signs, start=1)),
        version=release(),
        settings_hash=settings_hash(site),
        corridor=site.coordination.ramps,
    )


def state_of(
    wall_s: float,
    mode: Mode,
    decision: Decision,
    timing: Timing,
    planner: Planner,
    locks: tuple[ManualOverride, ...],
    passed_on_red_veh: tuple[float | None, ...],
) -> State:
    stations, mainline = planner.traffic.now, planner.traffic.mainline
    merge = stations[mainline] if mainline else None
    upstream, downstream = stations.get(UPSTREAM), stations.get(DOWNSTREAM)
    law, requested = planner.laws.in_force, planner.laws.requested
    has_rate = decision.rate_vph is not None
    return State(
        wall_s,
        mode=mode,
        law=planner.laws.name,
        requested_law=planner.laws.requested_name,
        rate_vph=decision.rate_vph,
        wanted_vph=planner.wanted.rate_vph if isinstance(planner.wanted, RateRequest) else None,
        reason=decision.reason,
        why=decision.why,
        green_s=timing.green_s if has_rate else None,
        red_s=timing.red_s if has_rate else None,
        occupancy_pct=merge.occupancy_pct if merge else None,
        target_occupancy_pct=law.set_point_pct if law else None,
        speed_kmh=merge.speed_kmh if merge else None,
        upstream_vph=upstream.flow_vph if upstream else None,
        downstream_vph=downstream.flow_vph if downstream else None,
        arrivals_vph=planner.queue.arrivals_vph,
        released_vph=planner.queue.released_vph,
        queue_veh=planner.queue.queue_veh,
        wait_s=planner.queue.wait_s,
        locks=locks,
        passed_on_red_veh=passed_on_red_veh,
        treatment=planner.laws.treatment,
        beliefs=requested.estimates() if requested else {},
        queue_sd_veh=planner.queue.sd_veh,
        lanes=planner.queue.lanes,
        holds_for=planner.asked_by if decision.reason is Reason.COORDINATION else None,
        can_hold=planner.can_hold and decision.reason not in _OVERRULED,
        bypass_vph=bypass.flow_vph if (bypass := stations.get(BYPASS)) else None,
    )
