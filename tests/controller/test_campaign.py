"""The short form of benchmarks/fault_campaign.py."""

import pytest

from controller.service.head_link import HeadLink
from support.campaign import Episode, Tally
from support.virtual_time import run_virtually


def campaign(folder, seeds, over_sockets, duration_s):
    tally = Tally()
    for seed in seeds:
        run_virtually(Episode(folder, seed, over_sockets, tally).run(duration_s))
    return tally


@pytest.mark.parametrize(("seeds", "over_sockets"), [(range(1, 5), False), ([5], True)])
def test_random_faults_bring_no_signal_violation(tmp_path, seeds, over_sockets):
    tally = campaign(tmp_path, seeds, over_sockets, duration_s=900)
    assert tally.violations == []
    assert tally.lamp_changes > 50 and len(tally.events) > 5


def test_a_slow_card_on_the_heads_line_does_not_starve_its_watchdog(tmp_path):
    # At 641 s this seed slows the card, just as the head needs three requests in a row.
    tally = campaign(tmp_path, [750], over_sockets=True, duration_s=780)
    assert tally.violations == []


def test_the_campaign_catches_a_service_that_overlooks_its_own_freeze(tmp_path, monkeypatch):
    monkeypatch.setattr(HeadLink, "notice_gap", lambda _: None)
    tallies = (campaign(tmp_path, [seed], False, duration_s=900) for seed in range(1, 12))
    assert any(tally.violations for tally in tallies)
