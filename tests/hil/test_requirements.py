"""The floors of the libraries that have caught us out."""

import tomllib
from pathlib import Path

from packaging.requirements import Requirement


def test_no_pvlib_is_allowed_that_lacks_the_module_for_nasa_power():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    (pvlib,) = (one for one in map(Requirement, project["dependencies"]) if one.name == "pvlib")
    assert ("0.13.0" in pvlib.specifier, "0.13.1" in pvlib.specifier) == (False, True)
