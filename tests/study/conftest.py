import pytest

from tests.study.sites import write_site


@pytest.fixture
def site(tmp_path):
    return write_site(tmp_path)
