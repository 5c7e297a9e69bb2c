from rampmeter import load_site
from support.command_line import rampmeter


def test_init_writes_a_site_that_loads_and_never_overwrites_unasked(tmp_path):
    options = ("--id", "exit-12", "--lanes", 4, "--ramp-lanes", 2)
    assert rampmeter("init", *options, cwd=tmp_path).returncode == 0
    again = rampmeter("init", cwd=tmp_path)
    assert (again.returncode, "--force" in again.stderr) == (2, True)
    site = load_site(tmp_path / "site.toml")
    assert (site.site.id, len(site.signal.lanes), len(site.detectors)) == ("exit-12", 2, 14)


def test_init_writes_nothing_for_a_bad_option(tmp_path):
    refused = rampmeter("init", "--id", 'a"\nb = 1', cwd=tmp_path)
    assert (refused.returncode, "site.id" in refused.stderr) == (2, True)
    assert list(tmp_path.glob("*.toml")) == []
