"""What any release offered is still offered. Each part of the surface is listed once, and held to them all."""

import hashlib
import json
from pathlib import Path

import pytest

from tests.release import VERSION_1, VERSION_2, surface

RELEASES = VERSION_1, VERSION_2
OFFERED = [json.loads((release / "surface.json").read_text()) for release in RELEASES]
ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("part", dict.fromkeys(part for offered in OFFERED for part in offered))
def test_the_surface_has_only_grown(part, tmp_path):
    promised = {fact for offered in OFFERED for fact in offered.get(part, ())}
    assert sorted(promised - set(surface.PARTS[part](tmp_path))) == []


def test_every_alarm_keeps_its_name():
    """The tests of the devices and of the cycle provoke them. This notices one that is renamed in both places."""
    packages = "keahole", "scenarios", "hil", "controller"
    source = "".join(path.read_text() for name in packages for path in (ROOT / name).rglob("*.py"))
    docs = "".join(path.read_text() for path in (ROOT / "docs").glob("*.md"))
    names = {name for release in RELEASES for name in (release / "alarms.txt").read_text().split()}
    assert sorted(name for name in names if f'{name}"' not in source or f"{name}`" not in docs) == []


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_the_stored_samples_are_as_they_were_written(release):
    for line in (release / "SHA256SUMS").read_text().splitlines():
        digest, name = line.split()
        assert hashlib.sha256((release / name).read_bytes()).hexdigest() == digest, name
