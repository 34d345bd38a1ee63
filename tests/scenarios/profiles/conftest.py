import pytest

from scenarios.profiles.reader import open_log, read_file
from scenarios.profiles.source import FileSource


@pytest.fixture
def read(tmp_path):
    """Write text or bytes to a file, and read it as a scenario's table would."""

    def read(content, *, table="load", start=None, rated_kw=None, site=None, **keys):
        path = tmp_path / "site.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        source = FileSource(file=path, **keys)
        return read_file(source, open_log(source, table), start=start, rated_kw=rated_kw, site=site)

    return read
