"""What a ramp tells its corridor."""

from controller.coordination.messages import RampReport


def ramp(site, **changes):
    """An idle ramp: 600 veh/h come and go, and it could store 50."""
    idle = {
        "period_s": 30,
        "available": True,
        "asking": False,
        "reach": 4,
        "occupancy_pct": 10,
        "target_occupancy_pct": 17,
        "capacity_vph": None,
        "upstream_vph": 4000,
        "downstream_vph": 4600,
        "arrivals_vph": 600,
        "released_vph": 600,
        "queue_veh": 0,
        "storage_veh": 50,
        "min_rate_vph": 240,
        "max_rate_vph": 900,
    }
    return RampReport(site=site, **idle | changes)
