"""Readings that a maker's device gives in a way of its own, and what a probe makes of a device that is unfit."""

import tomllib

import pytest
import tomli_w
from typer.testing import CliRunner

from keahole.cli import app
from tests.hil.devices.house import ESS, GENSET, GX, findings, house, own_map, running, tables
from tests.hil.devices.mock import (
    BMS,
    VE_BUS,
    Mock,
    battery_inverter,
    comap,
    deep_sea,
    deif,
    deye_single_phase,
    deye_three_phase,
    meter,
    pv_inverter,
    victron,
)
from tests.one_of_each import pump

OFF_GRID = house(takes_setpoint=False)


def hybrid(driver):
    return {role: {"unit": 1, "driver": driver} for role in ("battery", "pv", "meter")}


def test_a_victrons_soc_is_the_systems_and_one_that_it_lacks_is_not_zero():
    with Mock(victron(soc=60)) as mock, running(mock, OFF_GRID, battery=GX) as site:
        mock.put(VE_BUS, {30: [0]})
        assert site.cycle().soc == 0.6
        mock.put(100, {843: [0]})
        assert site.cycle().soc is None
        assert "gives no value for soc" in findings(mock, OFF_GRID, "FAIL", battery=GX)


@pytest.mark.parametrize(("words", "expected"), [([0] * 4, (None, None)), ([560, 0, 0, 1000], (0, 5.2))])
def test_a_battery_monitor_that_has_no_limits_is_not_taken_for_a_bms_that_allows_nothing(words, expected):
    with Mock(victron() | {BMS: {305: words}}) as mock, running(mock, OFF_GRID, battery=GX) as site:
        seen = site.cycle()
    assert (seen.charge_limit_kw, seen.discharge_limit_kw) == expected


def test_probe_doubts_any_battery_that_gives_power_at_an_soc_of_zero():
    with Mock({1: battery_inverter(power_w=6000, soc=0)}) as mock:
        assert "may have no SOC of its own" in findings(mock, house(), "FAIL", battery=1)


def test_victrons_setpoints_need_three_phases():
    with Mock(victron(phases=1)) as mock:
        assert "phases reads 1" in findings(mock, house(), "FAIL", battery=ESS)
        assert "battery" not in findings(mock, OFF_GRID, "FAIL", battery=GX)


def test_probe_says_what_a_relay_set_to_manual_costs_and_that_dc_pv_is_not_modelled():
    with Mock(victron(dc_pv_w=1000) | {10: deep_sea()}) as mock:
        notes = findings(mock, OFF_GRID, "note", battery=GX, genset=GENSET | {"starter": GX})
    assert "no longer starts the genset on a low SOC" in notes
    assert "second start contact" in notes
    assert "DC side" in notes


@pytest.mark.parametrize(
    ("pv_kw", "override", "fails"),
    [(70, {}, True), (60, {}, False), (70, {"points": {"dc_pv": {"carries": {"pv": 0.5}}}}, False)],
)
def test_probe_fails_a_register_that_the_sites_pv_would_overflow(pv_kw, override, fails):
    with Mock(victron(dc_pv_w=70_000)) as mock:
        failed = findings(mock, house(pv_kw, takes_setpoint=False), "FAIL", pv=GX | {"override": override})
    assert ("dc_pv ends at 65.5 kW" in failed and "override.points.dc_pv.carries" in failed) == fails


@pytest.mark.parametrize(("load_kw", "fails"), [(40, True), (30, False)])
def test_probe_fails_any_meter_that_the_load_would_overflow(tmp_path, load_kw, fails):
    text = 'points.w = { address = 0, type = "int16", scale = 0.001 }\nmeter.power_kw = "w"'
    with Mock({3: {0: [5000]}}) as mock:
        own = {"unit": 3, "map": own_map(tmp_path, text, 2)}
        failed = findings(mock, house(pumps=[pump("well", load_kw)]), "FAIL", meter=own)
    assert ("w ends at 32.8 kW" in failed) == fails


def test_probe_fails_a_sunspec_setpoint_that_cannot_reach_the_rating():
    limit = {"WMaxLimPct": 1, "WMaxLimPct_RvrtTms": 0, "WMaxLim_Ena": 0, "WMaxLimPct_SF": -3}
    with Mock({2: pv_inverter(models={123: limit})}) as mock:
        assert "cannot be set to the full rating" in findings(mock, house(), "FAIL", pv=2)


@pytest.mark.parametrize("keys", [{"keys": 0x3FFF}, {"keys": 0x8000}, {"model": 32807}], ids=str)
def test_a_deep_sea_without_the_start_key_needs_a_starter(keys):
    with Mock({10: deep_sea(**keys), 11: {("coil", 0): [0]}}) as mock:
        assert "Give it a starter" in findings(mock, house(), "FAIL", genset=GENSET)
        with running(mock, house(), genset=GENSET) as site:
            assert site.cycle().genset_available is False
        relay = {"starter": {"unit": 11, "driver": "example-relay"}}
        assert "genset" not in findings(mock, house(), "FAIL", genset=GENSET | relay)


def test_a_deep_sea_that_is_given_another_start_needs_no_telemetry_key():
    by_hand = {"start": {"point": "control_key", "value": [35705, 29830]}}
    with (
        Mock({10: deep_sea(keys=0)}) as mock,
        running(mock, house(), genset=GENSET | {"override": by_hand}) as site,
    ):
        assert site.cycle().genset_available is True


def test_a_deep_sea_that_does_not_list_its_keys_is_noted_and_used():
    with Mock({10: deep_sea()}) as mock:
        del mock.units[10]["holding", 4098]
        assert "genset" not in findings(mock, house(), "FAIL", genset=GENSET)
        assert "does not say whether it can be started" in findings(mock, house(), "note", genset=GENSET)


@pytest.mark.parametrize(("driver", "registers"), [("comap-intelilite-4", comap), ("deif-agc-150", deif)])
def test_a_comap_and_a_deif_show_their_alarms(driver, registers):
    with (
        Mock({10: registers()}) as mock,
        running(mock, house(), genset={"unit": 10, "driver": driver}) as site,
    ):
        site.cycle()
        assert "genset_warning" not in site.alarms
        mock.put(10, registers(alarms=2))
        site.cycle()
        assert site.alarms["genset_warning"] == "alarms_listed = 2"


def test_a_deye_that_gives_its_load_in_tens_of_watts_is_told_which_map_to_use():
    with Mock({1: deye_single_phase(ratio=10, load=420)}) as mock:
        assert 'Set driver = "deye-single-phase-x10"' in findings(mock, OFF_GRID, "FAIL", **hybrid("sol-ark"))
        with running(mock, OFF_GRID, **hybrid("deye-single-phase-x10")) as site:
            assert site.cycle().load_kw == 4.2
            mock.put(1, {54: [1]})
            site.cycle()
            assert "meter_unrecognised" in site.alarms


@pytest.mark.parametrize(("words", "load_kw"), [((-300, 0), -0.3), ((-300, -1), -0.3), ((40_000, 0), 40)])
def test_a_deyes_load_is_right_whether_or_not_its_high_word_takes_the_sign(words, load_kw):
    registers = deye_three_phase(dict(zip((653, 659), words, strict=True)))
    with Mock({1: registers}) as mock, running(mock, OFF_GRID, **hybrid("deye-three-phase")) as site:
        assert site.cycle().load_kw == load_kw


@pytest.mark.parametrize(
    ("driver", "registers", "point"),
    [
        ("sol-ark", deye_single_phase(more={166: 900}), "generator_port"),
        ("sol-ark", deye_single_phase(more={189: 900}), "fourth_tracker"),
        ("deye-three-phase", deye_three_phase({667: 900}), "generator_port"),
        ("deye-three-phase", deye_three_phase({595: -900}), "second_battery"),
    ],
)
def test_probe_names_a_source_that_a_deye_map_does_not_sum(driver, registers, point):
    with Mock({1: registers}) as mock:
        notes = findings(mock, OFF_GRID, "note", **hybrid(driver))
    named = [
        name for name in ("generator_port", "fourth_tracker", "second_battery") if f"({name} = " in notes
    ]
    assert named == [point]


CHARGING = {802: {"W": -4000, "W_SF": 0}}


@pytest.mark.parametrize(
    ("models", "remedy"),
    [
        (CHARGING, 'override.power_kw = "802.W"'),
        ({714: {"DCW": 400, "DCW_SF": 1}}, 'override.power_kw = "714.DCW"'),
        ({160: {}}, "Give it a map"),
    ],
)
def test_probe_fails_a_hybrid_inverter_that_is_taken_for_a_battery(models, remedy):
    with Mock({1: battery_inverter(power_w=6000, models=models)}) as mock:
        failed = findings(mock, house(), "FAIL", battery=1)
        assert ("hybrid" in failed, remedy in failed) == (True, True)
        assert "hybrid" in findings(mock, house(), "FAIL", pv=1)
        chosen = {"unit": 1, "override": {"power_kw": "701.W"}}
        assert "hybrid" not in findings(mock, house(), "FAIL", battery=chosen)


@pytest.mark.parametrize("ac_w", [-4200, 3800])
def test_a_battery_whose_dc_power_differs_only_by_losses_and_sign_is_no_hybrid(ac_w):
    with Mock({1: battery_inverter(power_w=ac_w, models=CHARGING)}) as mock:
        assert "battery" not in findings(mock, house(), "FAIL", battery=1)


def test_the_tables_that_a_scan_prints_for_a_hybrid_do_not_probe_as_ready(tmp_path):
    with Mock({1: battery_inverter(power_w=6000, models=CHARGING), 2: meter(6000), 3: deep_sea()}) as mock:
        scan = CliRunner().invoke(app, ["probe", "--scan", f"127.0.0.1:{mock.port}", "--units", "1-3"])
        site = {"extends": "nelha", "battery": {"rated_kw": 20}} | tomllib.loads(scan.stdout)
        (tmp_path / "site.toml").write_text(tomli_w.dumps(site))
        done = CliRunner().invoke(app, ["probe", str(tmp_path / "site.toml")])
    assert (done.exit_code, "seems to be a hybrid inverter" in done.output) == (1, True)


# A load of 30 kW, with 14 kW of PV and the battery charging at 7.
PUMPING = house(pumps=[pump("well", 30)])
SOURCES = {"battery": 1, "pv": 2, "genset": GENSET, "grid": {"unit": 20, "driver": "example-plc"}}


def on_the_grid(meter_w, present=1):
    switchgear = {("discrete", 0): [present, 0]}
    return {
        1: battery_inverter(power_w=-7000),
        2: pv_inverter(),
        3: meter(meter_w),
        10: deep_sea(),
        20: switchgear,
    }


def test_the_load_is_worked_out_from_a_meter_at_the_grid_connection():
    with Mock(on_the_grid(23_000)) as mock, running(mock, PUMPING, grid_meter=3, **SOURCES) as site:
        assert (site.cycle().load_kw, findings(mock, PUMPING, "FAIL", grid_meter=3, **SOURCES)) == (30, "")
        mock.put(3, meter(-5000))
        assert site.cycle().load_kw == 2
        del mock.units[3]
        assert site.cycle(10).fresh(5).load_kw is None
        mock.put(20, {("discrete", 0): [0]})  # an island needs no word from it
        assert site.cycle().fresh(5).load_kw == 7


@pytest.mark.parametrize(
    ("role", "meter_w", "present", "remedy"),
    [
        ("meter", 23_000, 1, "make it [devices.grid_meter]"),
        ("meter", -9000, 1, "make it [devices.grid_meter]"),
        ("meter", 0, 0, "make it [devices.grid_meter]"),
        ("grid_meter", 30_000, 1, "make it [devices.meter]"),
        ("grid_meter", 7000, 0, "make it [devices.meter]"),
        ("grid_meter", -23_000, 1, "set invert_power"),
    ],
)
def test_probe_fails_a_meter_in_the_wrong_place(role, meter_w, present, remedy):
    with Mock(on_the_grid(meter_w, present)) as mock:
        assert remedy in findings(mock, PUMPING, "FAIL", **{role: 3}, **SOURCES)


def test_probe_passes_a_load_meter_on_the_grid_and_says_that_its_place_is_unproven():
    with Mock(on_the_grid(30_000)) as mock:
        assert findings(mock, PUMPING, "FAIL", meter=3, **SOURCES) == ""
        assert "nothing proves that it is on the load" in findings(mock, house(), "note", meter=3, **SOURCES)


def test_with_both_meters_the_balance_is_checked_on_the_grid():
    with Mock(on_the_grid(30_000) | {4: meter(23_000)}) as mock:
        assert "grid 23.0 kW against a load of 30.0" in findings(
            mock, house(), "ok", meter=3, grid_meter=4, **SOURCES
        )
        mock.put(4, meter(-23_000))
        assert "grid_meter has the wrong sign" in findings(
            mock, house(), "FAIL", meter=3, grid_meter=4, **SOURCES
        )


def test_the_command_holds_the_meter_against_the_site_files_profile(tmp_path):
    with Mock(on_the_grid(23_000)) as mock:
        site = {
            "extends": "nelha",
            "load": {"scale": 0.1},
            "battery": {"rated_kw": 20},
            "pv": {"rated_kw": 20},
        }
        site["devices"] = tables(mock, meter=3, **SOURCES)
        (tmp_path / "site.toml").write_text(tomli_w.dumps(site))
        done = CliRunner().invoke(app, ["probe", str(tmp_path / "site.toml")])
    assert (done.exit_code, "make it [devices.grid_meter]. If not, correct [load]" in done.output) == (
        1,
        True,
    )


@pytest.mark.parametrize("at_the_grid", [True, False])
def test_a_shadow_run_notices_a_meter_that_moves_against_the_sources(at_the_grid):
    with Mock(on_the_grid(30_000)) as mock, running(mock, house(), armed=False, meter=3, **SOURCES) as site:
        for battery_w in (0, -7000, -15_000, 3000):
            mock.put(1, battery_inverter(power_w=battery_w))
            mock.put(3, meter(16_000 - battery_w if at_the_grid else 30_000))
            site.cycle()
        assert (set(site.alarms), mock.writes) == ({"meter_misplaced"} if at_the_grid else set(), [])
