"""The command works away from the checkout, installed from a wheel and from a git URL."""

import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def call(*words, cwd=None):
    done = subprocess.run(words, cwd=cwd, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed(tmp_path, source):
    if source == "git" and not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    pip = (sys.executable, "-m", "pip")
    offline = ("--no-deps", "--no-build-isolation", "--no-index")
    call(*pip, "wheel", *offline, "-w", tmp_path, ROOT if source == "wheel" else f"git+{ROOT.as_uri()}")
    # A new environment that borrows this one's libraries, but not its link to the checkout.
    venv.create(tmp_path / "env")
    python = tmp_path / "env" / "bin" / "python"
    call(*pip, "--python", python, "install", *offline, next(tmp_path.glob("keahole-*.whl")))
    next((tmp_path / "env").glob("lib/*/site-packages")).joinpath("libraries.pth").write_text(
        sysconfig.get_path("purelib")
    )

    assert str(tmp_path / "env") in call(
        python, "-c", "import microgrid; print(microgrid.__file__)", cwd=tmp_path
    )
    assert "keahole_emulator" in call(python, "-m", "pytest", "--fixtures", cwd=tmp_path)
    keahole = python.with_name("keahole")
    call(keahole, "init", cwd=tmp_path)
    words = ("run", "--via", "modbus", "--method", "load-following", "--set", "time.hours=1", "--out", "out")
    assert "all load served" in call(keahole, *words, cwd=tmp_path)
    assert (tmp_path / "out" / "report.html").stat().st_size > 0
    if source == "wheel":
        words = ("test", "battery_trips", "--method", "load-following", "--set", "network.model=none")
        assert "1 of 1 case passed" in call(keahole, *words, cwd=tmp_path)
