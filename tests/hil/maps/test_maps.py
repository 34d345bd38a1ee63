"""Points, map files and the tables that name them."""

import socket

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymodbus.client import ModbusTcpClient

from hil.adapter import Adapter
from hil.config import Device, Devices
from hil.maps.loading import load_map
from hil.modbus.points import Point
from microgrid.errors import InputError
from scenarios.loading import load_scenario
from tests.hil.rig import make_site
from tests.release import VERSION_1

SAMPLE = VERSION_1 / "map.toml"
INTEGERS = ["uint16", "int16", "uint32", "int32", "uint64", "int64"]


@pytest.mark.parametrize(
    ("keys", "words", "value"),
    [
        ({"type": "int16", "scale": 0.1}, [0xFFFD], -0.3),
        ({"type": "int32"}, [0xFFFC, 0x2F70], -250_000),
        ({"type": "uint32", "word_order": "low_first"}, [0x0001, 0x0002], 131_073),
        ({"type": "float32", "sign": -1}, [0x42F7, 0x0000], -123.5),
        ({"type": "float32"}, [0x7FC0, 0x0000], None),
        ({"type": "int16", "sentinels": "sunspec"}, [0x8000], None),
        ({"type": "int16", "sentinels": "sunspec"}, [0x7FFF], 32767),
        ({"type": "uint32", "sentinels": "sunspec"}, [0xFFFF, 0xFFFF], None),
        ({"type": "int16", "sentinels": "gencomm"}, [0x8000], -32768),
        ({"type": "int16", "sentinels": "gencomm"}, [0x7FF8], None),
        ({"type": "uint16", "sentinels": "gencomm"}, [0xFFF7], 65527),
        ({"type": "int16", "missing": [0x8000]}, [0x8000], None),
        ({"type": "string", "count": 3}, [0x411B, 0x5B00, 0x4242], "A?["),
    ],
)
def test_literal_words(keys, words, value):
    point = Point(address=0, **keys)
    assert point.decode(words) == value
    if isinstance(value, int | float):
        assert point.encode(value) == tuple(words)


@given(
    st.sampled_from(INTEGERS),
    st.sampled_from(["high_first", "low_first"]),
    st.integers(-(2**33), 2**33) | st.integers(-70_000, 70_000),
)
def test_a_number_is_encoded_as_pymodbus_does_or_is_refused_and_never_wraps(kind, order, number):
    point, bits = Point(address=0, type=kind, word_order=order), int(kind[-2:])
    low = 0 if kind.startswith("u") else -(2 ** (bits - 1))
    if not low <= number < low + 2**bits:
        with pytest.raises(ValueError, match="does not fit"):
            point.encode(number)
        return
    theirs = ModbusTcpClient.convert_to_registers(
        number, ModbusTcpClient.DATATYPE[kind.upper()], "big" if order == "high_first" else "little"
    )
    assert (list(point.encode(number)), point.decode(theirs)) == (theirs, number)


@given(st.floats(-3000, 3000), st.integers(-1, 2), st.sampled_from([1, -1]))
def test_a_scaled_value_comes_back_within_half_a_count(value, exponent, sign):
    point = Point(address=0, type="int16", sign=sign)
    assert abs(point.decode(point.encode(value, exponent), exponent) - value) <= 0.5001 * 10.0**exponent


def test_a_version_may_be_quoted_like_any_number(tmp_path):
    (path := tmp_path / "mine.toml").write_text(SAMPLE.read_text().replace("version = 1", 'version = "1"'))
    assert load_map(path, 30) == load_map(SAMPLE, 30)


def test_a_wrong_default_is_not_blamed_on_the_points_that_inherit_it(tmp_path):
    (path := tmp_path / "mine.toml").write_text(
        'format_version = 2\nextends = "gencomm"\nsentinels = "GenComm"'
    )
    with pytest.raises(InputError, match=r"^[^\n]*toml: sentinels: 'GenComm' will not do[^\n]*$"):
        load_map(path, 30)


def test_an_empty_map_is_called_empty(tmp_path):
    (path := tmp_path / "mine.toml").touch()
    with pytest.raises(InputError, match="toml: the file is empty"):
        load_map(path, 30)


def test_the_version_1_sample_opens():
    assert load_map(SAMPLE, 30).points["power"].word_order == "low_first"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("address = 12", "address = 11", "power and soc overlap at holding address 11"),
        ('"float32"', '"flaot32"', "points.power.type: there is no type 'flaot32'. Did you mean 'float32'"),
        ("scale = 0.1\nsign", "scale = 0.01\nsign", r"setpoint_kw: -500 does not fit int16"),
        ('type = "int16"', 'type = "uint16"', r"setpoint_kw: 500 does not fit uint16"),
        ("tripped = 9", "tripped = 70000", "points.state: 70000 does not fit uint16"),
        (
            "[shedding]",
            'release = { point = "setpoint", value = 1e6 }\n[shedding]',
            r"release: 1e\+06 does not fit",
        ),
        (
            "[shedding]",
            'release = { point = "setpoint", value = [1, 2] }\n[shedding]',
            r"release: \(1, 2\) does not fit",
        ),
        ("[shedding]", 'enable = { point = "deep", value = 1 }\n[shedding]', "enable needs release"),
        ("[shedding]", 'heartbeat = "setpoint"\n[shedding]', "setpoint wears"),
        ("[shedding]", 'fuel_pct = "soc"\n[shedding]', "fuel_pct means nothing for this role"),
        ("address = 10", "address = 65535", "runs past address 65535"),
        ('type = "int16"', 'type = "int32"', "function 6 cannot write it"),
        ("address = 20", 'address = 20\ntable = "input"', "input table cannot be written"),
        ("deadband", "dedband", "points.setpoint.dedband: unknown key. Did you mean 'deadband'"),
        ('soc_pct = "soc"', 'soc_pct = "sock"', "there is no point 'sock'. Did you mean 'soc'"),
        ('soc_pct = "soc"', "", "needs soc_pct"),
        ('setpoint_kw = "setpoint"', 'setpoint_kw = "power"', "power is read-only"),
        ('none_of = "on"', 'none_of = "onn"', "state has no value 'onn'"),
        ('none_of = "on"', "bits = 16", "state has 16 bits"),
        (', none_of = "on"', "", "exactly one of"),
        ("sign = -1, unit", 'scale_factor = "soc", unit', "name a plain int16"),
        ("format_version = 1", "format_version = 4", "up to version 3, not 4: upgrade"),
        ("format_version = 1", 'format_version = "v1"', "'v1' is no version"),
        ("sign = -1, unit", 'sign = "-1", unit', "sign: '-1' will not do: .*1 or -1, with no quotes"),
        ("format_version = 1", "", "begins with format_version"),
        ("[battery]", "[pv]", "soc_pct means nothing"),
        ("[battery]", "[battery", "line 24"),
    ],
)
def test_a_bad_map_is_refused_before_any_connection(tmp_path, old, new, message):
    path = tmp_path / "mine.toml"
    path.write_text(SAMPLE.read_text().replace(old, new, 1))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        place = {"host": "127.0.0.1", "port": listener.getsockname()[1]}
        devices = Devices(battery=Device(**place, unit=1, map=path), meter=Device(**place, unit=3))
        with pytest.raises(InputError, match=rf"mine\.toml.*{message}"):
            Adapter(make_site(), devices, armed=True, cycle_s=1)
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()


@pytest.mark.parametrize(
    ("role", "keys", "site", "message"),
    [
        ("meter", {"map": SAMPLE}, make_site(), r"has no \[meter\]"),
        ("shedding", {"map": SAMPLE}, make_site(pumps=()), "name exactly the site's pumps"),
        ("genset", {"driver": "gencomm"}, make_site(battery={"forms_grid": "always"}), "has no setpoint_kw"),
        ("genset", {"map": SAMPLE.with_name("nowhere.toml")}, make_site(), "no such file"),
    ],
)
def test_a_map_that_does_not_suit_the_site_is_refused(role, keys, site, message):
    with pytest.raises(InputError, match=message):
        Adapter(site, Devices(**{role: Device(host="127.0.0.1", unit=1, **keys)}), armed=False, cycle_s=1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[devices.battery]\nunit = 1", "either host"),
        ('[devices.battery]\nserial = "COM1"\nunit = 0', "every device"),
        ('[devices.genset]\nhost = "127.0.0.1"\nunit = 1', "SunSpec does not describe a genset"),
        ('[devices.genset]\nhost = "127.0.0.1"\nunit = 1\ndriver = "gencom"', "Did you mean 'gencomm'"),
        (
            '[devices]\npv = {serial = "COM1", unit = 1}\nmeter = {serial = "COM1", unit = 2, baud = 9600}',
            "share",
        ),
        ('[[fault]]\nkind = "late"\ndevice = "pv"', "Did you mean 'late_reply'"),
        ('[[fault]]\nkind = "inverted_sign"\ndevice = "meter"', "set device to battery"),
    ],
)
def test_bad_tables_are_refused(tmp_path, text, message):
    (tmp_path / "site.toml").write_text(f'extends = "nelha"\n{text}')
    with pytest.raises(InputError, match=message):
        load_scenario(tmp_path / "site.toml")
