"""The file that lets a study resume."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from keahole.workflows.study.options import Options
from keahole.workflows.study.outage import Outcome
from keahole.workflows.study.store import open_store
from microgrid.errors import InputError
from tests.keahole.workflows.study.sites import prepare, write_sun
from tests.release import VERSION_1, VERSION_2

SAMPLE = VERSION_1 / "one-outage.unfinished"
LATER = Outcome(2.5, "fuel", 90.0, 2.5, 1, 0, "", "[24.0, 2.5]", False)


def test_a_version_3_file_opens(tmp_path):
    with open_store(Path(shutil.copy(Path(__file__).with_name("version_3.unfinished"), tmp_path))) as store:
        assert list(store.outcomes("case")) == [Outcome(*LATER[:9], "grid", 410.0, 5)]


def test_a_version_2_file_opens(tmp_path):
    with open_store(Path(shutil.copy(VERSION_2 / "one-outage.unfinished", tmp_path))) as store:
        assert list(store.outcomes("case")) == [LATER]


def test_a_version_1_file_opens(tmp_path):
    with open_store(Path(shutil.copy(SAMPLE, tmp_path))) as store:
        assert store.numbers("case") == {3}
        assert list(store.outcomes("case")) == [Outcome(11.75, "fuel", 350.0, 10.0, 1, 0, "", None, None)]
        store.add("case", {4: LATER})
        assert list(store.outcomes("case"))[1] == LATER


def test_a_newer_file_is_refused(tmp_path):
    path = Path(shutil.copy(SAMPLE, tmp_path))
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 4")
    with pytest.raises(InputError, match="newer Keahole"), open_store(path):
        pass


@pytest.mark.parametrize("kind", ["text", "database"])
def test_somebody_elses_file_is_left_alone(tmp_path, kind):
    path = tmp_path / "out.unfinished"
    if kind == "text":
        path.write_text("my notes\n" * 100)
    else:
        with closing(sqlite3.connect(path)) as database:
            database.execute("CREATE TABLE mine (x)")
    before = path.read_bytes()
    with pytest.raises(InputError, match="cannot keep finished outages"), open_store(path):
        pass
    assert path.read_bytes() == before


def test_two_studies_cannot_share_a_file(tmp_path):
    with (
        open_store(tmp_path / "x"),
        pytest.raises(InputError, match="another study"),
        open_store(tmp_path / "x"),
    ):
        pass


def test_any_change_of_input_is_another_case(site, tmp_path):
    planner, helper = tmp_path / "mine.py", tmp_path / "my_helper.py"
    planner.write_text("class Mine:\n    def plan(self, problem):\n        import my_helper\n")
    helper.write_text("X = 1\n")
    changes = {"controller.method": f"{planner}:Mine", "pv.file": write_sun(tmp_path / "sun.csv", days=9)}

    def key(options=None, **more):
        return prepare(site, options or Options(4, 24), changes | more)[0].key

    keys = [
        key(),
        key(Options(5, 24)),
        key(Options(4, 12)),
        key(Options(4, 24, 0.1)),
        key(**{"load.kw": 101}),
    ]
    assert key() == keys[0]
    write_sun(tmp_path / "sun.csv", days=9, seed=1)
    keys.append(key())
    for file in (planner, helper):
        file.write_text(file.read_text() + "Y = 2\n")
        keys.append(key())
    assert len(set(keys)) == len(keys)
