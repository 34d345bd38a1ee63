"""RTU over ptys, and TLS."""

import ssl
import subprocess

import pytest

from hil.adapter import Adapter
from hil.config import Device, Devices, Tls
from hil.modbus.bus import LinkError, ModbusBus
from microgrid.errors import InputError
from tests.hil.lines import rtu_gateway, rtu_line, tls_front, with_crc
from tests.hil.rig import make_site, need


def test_the_tests_own_crc_is_the_standards():
    assert with_crc(bytes.fromhex("1103006b0003")).hex() == "1103006b00037687"


def test_a_whole_site_runs_on_one_serial_line(rig):
    plant = rig()
    with rtu_line(plant.emulated) as port:
        plant.connect(
            **{role: {"host": None, "port": None, "serial": port} for role in plant.devices.configured}
        )
        seen = plant.cycle(times=3)
        assert (seen._replace(fuel_litres=None), seen.battery_kw) == (
            plant.truth._replace(fuel_litres=None),
            -200,
        )
        assert (plant.adapter.alarms, plant.server._connections) == ({}, {})


def test_an_rtu_reply_that_lags_one_request_behind_is_never_accepted(rig):
    held = [b""]

    def lag(frame):
        if held[0] is None:
            return frame
        frame, held[0] = held[0], frame
        return frame

    with rtu_line(rig().emulated, lag) as port:
        bus = ModbusBus(Device(serial=port, unit=1), 0.3, armed=False)
        for address in (
            40000,
            40002,
            40070,
            40225,
        ):  # all of one length, so that only the order tells them apart
            with pytest.raises(LinkError):
                bus.read(1, "holding", address, 2)
        held[0] = None
        assert bus.read(1, "holding", 40070, 2) == [701, 153]
        bus.close()


@pytest.mark.parametrize(
    "tamper",
    [
        lambda frame: frame[:4] + bytes([frame[4] ^ 1]) + frame[5:],
        lambda frame: with_crc(b"\x01\x03\x02" + frame[3:5]),
        lambda frame: with_crc(b"\x02" + frame[1:-2]),
        lambda frame: with_crc(b"\x01\x04" + frame[2:-2]),
    ],
    ids=["bad crc", "short", "another unit", "another function"],
)
def test_a_damaged_reply_is_no_reading(rig, tamper):
    with rtu_line(rig().emulated, tamper) as port:
        bus = ModbusBus(Device(serial=port, unit=1), 0.15, armed=False)
        with pytest.raises(LinkError):
            bus.read(1, "holding", 40000, 2)
        bus.close()


def test_a_whole_site_runs_on_rtu_frames_over_one_tcp_connection(rig):
    plant = rig()
    with rtu_gateway(plant.emulated) as (port, connections):
        seen = plant.connect(
            **{role: {"port": port, "framing": "rtu"} for role in plant.devices.configured}
        ).cycle(times=3)
        assert (plant.wrong_values(seen), seen.battery_kw, plant.adapter.alarms, len(connections)) == (
            {},
            -200,
            {},
            1,
        )


def test_a_late_reply_that_a_gateway_hands_to_the_next_connection_is_never_accepted(rig):
    held = [b""]

    def lag(frame):
        frame, held[0] = held[0], frame
        return frame

    with rtu_gateway(rig().emulated, lag) as (port, _):
        bus = ModbusBus(Device(host="127.0.0.1", port=port, framing="rtu", unit=1), 0.3, armed=False)
        for address in (40000, 40002, 40070):
            with pytest.raises(LinkError):
                bus.read(1, "holding", address, 2)
        bus.close()


def test_a_missing_serial_port_is_an_alarm(tmp_path):
    devices = Devices(meter=Device(serial=str(tmp_path / "ttyUSB0"), unit=1))
    with Adapter(make_site(), devices, armed=False, cycle_s=1, lock_step=True) as adapter:
        assert adapter.read(0).load_kw is None
        assert "No such file" in adapter.alarms["meter_offline"]


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tls")
    for name in ("device", "client"):
        options = (
            f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN={name} "
            f"-addext subjectAltName=IP:127.0.0.1 -keyout {name}.key -out {name}.pem"
        )
        subprocess.run([need("openssl"), *options.split()], cwd=folder, check=True, capture_output=True)
    return folder


def test_mutual_tls_carries_readings_and_commands(rig, certificates):
    plant = rig()
    tls = Tls(
        ca_file=certificates / "device.pem",
        cert_file=certificates / "client.pem",
        key_file=certificates / "client.key",
    )
    with tls_front(plant.port, certificates) as port:
        seen = plant.connect(battery={"port": port, "tls": tls}).cycle(times=2)
    assert (seen.battery_kw, plant.adapter.alarms) == (-200, {})


@pytest.mark.parametrize(
    ("authority", "host", "ours", "reason"),
    [
        ("client.pem", "127.0.0.1", True, "verify failed"),
        ("device.pem", "localhost", True, "mismatch"),
        ("device.pem", "127.0.0.1", False, "closed"),
    ],
    ids=["unknown authority", "wrong name", "no certificate of ours"],
)
def test_tls_that_does_not_check_out_carries_nothing(rig, certificates, authority, host, ours, reason):
    plant = rig()
    identity = (
        {"cert_file": certificates / "client.pem", "key_file": certificates / "client.key"} if ours else {}
    )
    with tls_front(plant.port, certificates) as port:
        seen = plant.connect(
            battery={"host": host, "port": port, "tls": Tls(ca_file=certificates / authority, **identity)}
        ).cycle()
    assert (seen.soc, plant.writes(1)) == (None, [])
    assert reason in plant.adapter.alarms["battery_offline"]


def test_an_authority_made_with_openssls_defaults_is_taken_where_python_is_strict(rig, tmp_path, monkeypatch):
    key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
    for options in (
        f"req -x509 {key} -subj /CN=authority -keyout ca.key -out client.pem",
        f"req -x509 {key} -subj /CN=device -CA client.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1 "
        "-addext basicConstraints=CA:FALSE -keyout device.key -out device.pem",
    ):
        subprocess.run([need("openssl"), *options.split()], cwd=tmp_path, check=True, capture_output=True)
    usual, authority = ssl.create_default_context, tmp_path / "client.pem"

    def as_from_python_3_13(**keys):
        context = usual(**keys)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    plant = rig()
    with tls_front(plant.port, tmp_path) as port:
        monkeypatch.setattr(ssl, "create_default_context", as_from_python_3_13)
        tls = Tls(ca_file=authority, cert_file=authority, key_file=tmp_path / "ca.key")
        seen = plant.connect(battery={"port": port, "tls": tls}).cycle()
    assert (seen.soc, plant.adapter.alarms) == (0.5, {})


def test_a_missing_certificate_is_bad_input(rig, tmp_path):
    with pytest.raises(InputError, match=r"ca\.pem: cannot be used for TLS"):
        rig().connect(battery={"tls": Tls(ca_file=tmp_path / "ca.pem")})
