"""Timers that are the device's own, settings that are stored, and writes in the form that a device takes."""

from pathlib import Path

import pytest

from microgrid.errors import InputError
from tests.hil.devices.house import ESS, GENSET, GX, findings, house, own_map, running
from tests.hil.devices.mock import (
    VE_BUS,
    Mock,
    battery_inverter,
    deep_sea,
    pv_inverter,
    sunny_island,
    victron,
)
from tests.one_of_each import pump

RELEASED = Path(__file__).parents[1] / "maps" / "released"
ISLANDS = [{"driver": "sma-sunny-island"}, {"map": RELEASED / "sma-sunny-island.toml"}]


@pytest.mark.parametrize("keys", ISLANDS, ids=["shipped", "a user's copy"])
def test_a_watchdog_that_nothing_could_show_is_not_believed(keys):
    battery = {"unit": 3} | keys
    with Mock({3: sunny_island()}) as mock:
        assert "set override.watchdog_seconds" in findings(mock, house(), "FAIL", battery=battery)
        with running(mock, house(), battery=battery) as site:
            assert site.cycle(3, battery_kw=-7.0).battery_available is False
            assert (set(site.alarms), mock.writes) == ({"battery_no_reversion"}, [])


@pytest.mark.parametrize("word", [{"override": {"watchdog_seconds": 60}}, {"require_reversion": False}])
def test_its_owner_can_vouch_for_a_watchdog_or_do_without(word):
    battery = {"unit": 3, "driver": "sma-sunny-island"} | word
    with Mock({3: sunny_island()}) as mock:
        assert "battery" not in findings(mock, house(), "FAIL", battery=battery)
        assert "41193" in findings(mock, house(), "note", battery=battery)
        with running(mock, house(), battery=battery) as site:
            site.cycle(battery_kw=-7.0)
            site.adapter.fail_safe()
    assert [write[2:] for write in mock.writes] == [
        (40149, (0xFFFF, 65536 - 7000)),
        (40151, (0, 802)),
        (40151, (0, 803)),
    ]


def test_probe_says_that_a_stated_watchdog_is_unproven():
    with Mock(victron()) as mock:
        assert "after 60 s. No register shows that" in findings(mock, house(), "note", battery=ESS)


def test_probe_says_when_a_kill_has_left_a_victron_under_external_control():
    with Mock(victron()) as mock:
        assert "Set its ESS mode back" not in findings(mock, house(), "note", battery=ESS)
        mock.put(100, {2902: [3]})
        assert "Set its ESS mode back" in findings(mock, house(), "note", battery=ESS)


NEW_LIMIT = {"WMaxLimPctEna": 1, "WMaxLimPct": 10_000, "WMaxLimPct_SF": -2}
NEW_LIMIT |= {"WMaxLimPctRvrt": 0, "WMaxLimPctEnaRvrt": 0, "WMaxLimPctRvrtTms": 0}
OLD_LIMIT = {"WMaxLimPct": 0, "WMaxLimPct_RvrtTms": 0, "WMaxLim_Ena": 1, "WMaxLimPct_SF": -2}


@pytest.mark.parametrize(
    ("models", "limit"),
    [
        ({123: OLD_LIMIT, 704: NEW_LIMIT}, "123.WMaxLimPct"),
        ({123: OLD_LIMIT}, "123.WMaxLimPct"),
        ({704: NEW_LIMIT}, "704.WMaxLimPct"),
    ],
)
def test_an_sma_gets_only_its_limit_even_if_it_has_a_timer(models, limit):
    sma = pv_inverter("SMA", models=models, limits=False)
    with Mock({2: sma}) as mock, running(mock, house(), pv=2) as site:
        for limit_kw in range(1, 13):
            site.cycle(pv_limit_kw=float(limit_kw))
        site.adapter.fail_safe()
        assert {write.address for write in mock.writes} == {sma.at[limit]}
        assert mock.written_to(sma.at[limit])[-2:] == [(6000,), (10_000,)]
        assert "41193" in findings(mock, house(), "note", pv=2)


def test_an_sma_whose_external_limit_is_off_is_never_written_to_and_probe_says_what_to_do():
    with Mock({2: pv_inverter("SMA")}) as mock, running(mock, house(), pv=2) as site:
        site.cycle(3, pv_limit_kw=5.0)
        assert mock.writes == []
        assert "Switch it on at the inverter" in findings(mock, house(), "note", pv=2)


def test_an_sma_batterys_enable_is_not_renewed_with_its_setpoint():
    sma = battery_inverter("SMA")
    with Mock({1: sma}) as mock, running(mock, house(), battery=1) as site:
        site.cycle(35, battery_kw=-5.0)
    assert [len(mock.written_to(sma.at[name])) for name in ("704.WSet", "704.WSetEna")] == [4, 1]


def test_a_stored_setting_is_not_fought_over():
    with Mock(victron()) as mock, running(mock, house(), battery=ESS) as site:
        for _ in range(40):
            seen = site.cycle(battery_kw=-5.0)
            mock.put(100, {2902: [1]})  # as another controller would
        assert (mock.written_to(2902), seen.battery_available) == ([(3,)] * 4, False)
        assert "ess_mode is a stored setting" in site.alarms["battery_setting_not_kept"]


def test_a_stored_relay_is_written_only_to_change_it():
    genset = GENSET | {"starter": GX}
    with Mock(victron() | {10: deep_sea()}) as mock, running(mock, house(), genset=genset) as site:
        site.cycle(3)
        site.cycle(30, genset_run=True)  # the engine never answers, so the start is repeated
        site.adapter.fail_safe()
    assert mock.written_to(806) == [(1,)]


def test_an_older_map_that_sheds_by_the_gxs_relay_still_does_so_as_often_as_it_is_asked(tmp_path):
    text = 'extends = "victron-gx"\nshedding.pumps.well = "relay"'
    switch = {"unit": VE_BUS, "map": own_map(tmp_path, text, 2)}
    with Mock(victron()) as mock, running(mock, house(pumps=[pump("well", 6)]), shedding=switch) as site:
        for _ in range(6):
            site.cycle(2)
            site.cycle(2, shed_fraction=1.0)
    assert mock.written_to(806) == [(1,), (0,)] * 6


LIMITED = """
points.power = {{ address = 0, type = "int16" }}
points.limit = {{ address = 1, type = "uint16", access = "read_write" }}
points.on = {{ address = 2, type = "uint16", access = "read_write", {} }}

[pv]
power_kw = "power"
setpoint_pct = "limit"
watchdog_seconds = 30
enable = {{ point = "on", value = 1 }}
release = {{ point = "on", value = 0 }}
"""


def test_a_users_stored_enable_is_written_once_however_often_the_limit_comes_and_goes(tmp_path):
    pv = {"unit": 2, "map": own_map(tmp_path, LIMITED.format("stored = true"))}
    with Mock({2: {0: [14, 100, 0]}}) as mock, running(mock, house(), pv=pv) as site:
        site.cycle(3)
        assert mock.writes == []
        for _ in range(10):
            site.cycle(2, pv_limit_kw=5.0)
            site.cycle(2)
        assert (mock.written_to(1), mock.written_to(2), site.alarms) == ([(25,), (100,)] * 10, [(1,)], {})
        site.adapter.fail_safe()
        assert mock.written_to(2) == [(1,), (0,)]


def test_an_enable_that_wears_is_written_again_no_sooner_than_it_may_be(tmp_path):
    text = LIMITED.format("min_write_seconds = 10") + 'rewrite_enable = "always"'
    with (
        Mock({2: {0: [14, 100, 0]}}) as mock,
        running(mock, house(), pv={"unit": 2, "map": own_map(tmp_path, text, 2)}) as site,
    ):
        for limit_kw in range(1, 6):
            site.cycle(pv_limit_kw=float(limit_kw))
        site.cycle(30, pv_limit_kw=5.0)
    assert len(mock.written_to(2)) == 2


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"read_write" }', '"read_write", stored = true }', "limit is a stored setting, and this may change"),
        ("[pv]", '[pv]\nheartbeat = "on"', "on wears"),
        ("[pv]", '[pv]\nrewrite_enable = "always"', "would write a stored setting"),
        ("stored = true", "stored = true, refresh_seconds = 5", "never refreshed"),
    ],
)
def test_a_map_that_would_write_a_stored_setting_in_a_cycle_is_refused(tmp_path, old, new, message):
    pv = {"unit": 2, "map": own_map(tmp_path, LIMITED.format("stored = true").replace(old, new))}
    with Mock({}) as mock, pytest.raises(InputError, match=message), running(mock, house(), pv=pv):
        pass


@pytest.mark.parametrize(
    "starter", [GX, {"unit": VE_BUS, "map": RELEASED / "victron-gx.toml"}], ids=["shipped", "a user's copy"]
)
def test_the_gxs_relay_starts_the_genset_when_the_inverter_has_gone(starter):
    with (
        Mock(victron() | {10: deep_sea()}) as mock,
        running(mock, house(takes_setpoint=False), battery=GX, genset=GENSET | {"starter": starter}) as site,
    ):
        site.cycle()
        del mock.units[VE_BUS]
        assert site.cycle(genset_run=True).genset_available is True
        assert (mock.signed(100, 806), set(site.alarms)) == (1, {"battery_offline"})


def test_a_limit_that_is_refused_by_function_16_is_written_by_function_6():
    kostal, refused = pv_inverter("KOSTAL"), []

    def refuse(write):
        if write.function == 16:
            refused.append(write.address)
            return 2
        return None

    with Mock({2: kostal}, refuse) as mock, running(mock, house(), pv=2) as site:
        site.cycle(2, pv_limit_kw=5.0)
        site.cycle(2, pv_limit_kw=4.0)
        assert (mock.written_to(kostal.at["123.WMaxLimPct"]), site.alarms) == ([(2500,), (2000,)], {})
    assert len(refused) == len(set(refused))


@pytest.mark.parametrize(
    ("maker", "override", "expected"),
    [("Fronius", {}, 150), ("Fronius", {"min_setpoint_pct": 0}, 0), ("Another", {}, 0)],
)
def test_a_fronius_is_not_limited_into_standby(maker, override, expected):
    inverter = pv_inverter(maker)
    with Mock({2: inverter}) as mock, running(mock, house(), pv={"unit": 2, "override": override}) as site:
        site.cycle(2, pv_limit_kw=0.0)
    assert mock.written_to(inverter.at["123.WMaxLimPct"]) == [(expected,)]
