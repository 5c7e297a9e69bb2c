import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """Outside data, which is kept beside the checkout and never in it."""
    if not SHARED.is_dir():
        pytest.skip("the folder of outside data, ../shared, is absent")
    return SHARED


@pytest.fixture(autouse=True)
def private_state_folder(tmp_path, monkeypatch):
    """No test writes a journal into the user's own state folder."""
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _refuse_skip((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _refuse_skip((yield))


def _refuse_skip(report):
    """CI installs everything, so a skip there hides a test. Only outside data may be absent."""
    forbidden = report.skipped and os.environ.get("RAMPMETER_NO_SKIPS")
    if forbidden and (SHARED.is_dir() or "../shared" not in str(report.longrepr)):
        report.outcome = "failed"
        report.longrepr = f"skipped where no skip is allowed: {report.longrepr}"
    return report
