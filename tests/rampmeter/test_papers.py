from support.small_studies import run_command


def ours(capfd, name, seeds):
    rows = run_command(capfd, "papers", name, "--seeds", seeds, "--json").json["papers"][name][
        "rows"
    ]
    return {(row["case"], row["figure"].split(", veh")[0]): row["ours"] for row in rows}


def test_on_one_lane_more_ramp_traffic_lowers_the_outflow_and_alinea_holds_it_up(capfd):
    outflows_vph = list(ours(capfd, "single-lane", 3).values())
    unmetered, metered = outflows_vph[::2], outflows_vph[1::2]
    assert unmetered[-1] < unmetered[0] < 1440 < min(metered)


def test_on_three_lanes_alinea_moves_flow_from_the_ramp_to_the_mainline(capfd):
    flows_vph = ours(capfd, "three-lane", 1)
    assert flows_vph["alinea", "Upstream"] > 1.1 * flows_vph["none", "Upstream"]
    assert flows_vph["alinea", "Ramp"] < 0.6 * flows_vph["none", "Ramp"]


def test_weimers_meter_stays_dark_behind_a_bottleneck_upstream_of_it(capfd):
    figures = {name: value for (_, name), value in ours(capfd, "br290", 1).items()}
    assert figures["Bottleneck begins at, m"] < 2000
    assert figures["Flow out of its queue"] < 4600
    assert figures["Meter is on, min"] < figures["Queue lasts, min"] / 10


def test_an_unknown_experiment_is_bad_input(capfd):
    finished = run_command(capfd, "papers", "br-290")
    assert finished.code == 2
    assert "br290" in finished.err
