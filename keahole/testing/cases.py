"""Finds and opens the scenarios that `keahole test` is to run."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from keahole.results.expectations import Check, check_expectations
from microgrid.errors import InputError, suggest
from microgrid.textfile import read_toml
from scenarios.case import NotApplicableError
from scenarios.loading import load_scenario, scenario_files
from scenarios.schema import Scenario

SUITE = Path(__file__).parent / "suite"


class OpenCase(NamedTuple):
    """A case that is ready to run, or else the check that says why it is skipped."""

    name: str
    scenario: Scenario | Check


def open_cases(paths: Sequence[str], site: str | None = None, sets: Sequence[str] = ()) -> list[OpenCase]:
    """Open files, folders and shipped cases, or else the whole suite. All are checked before any is run."""
    files = {file.resolve(): is_named for path in paths or [str(SUITE)] for file, is_named in _files(path)}
    bases = {base.resolve() for file in files for base in scenario_files(file)[:-1]}
    bases |= {Path(site).resolve()} if site else set()
    cases: list[OpenCase] = []
    problems = []
    for file, is_named in files.items():
        if not is_named and file in bases and "expect" not in read_toml(file):
            continue
        name = _short_name(file, [case.name for case in cases])
        try:
            scenario = load_scenario(file, sets, site)
            check_expectations(scenario)
            if is_named and not scenario.expect:
                raise InputError(f"{file}: it expects nothing, so it cannot fail: add an [[expect]].")
        except NotApplicableError as error:
            cases.append(
                OpenCase(name, Check("it applies to this site", "skipped", f"it needs {error.need}"))
            )
        except InputError as error:
            problems.append(str(error))
        else:
            nothing = Check("it expects something", "skipped", "it has no [[expect]]")
            cases.append(OpenCase(name, scenario if scenario.expect else nothing))
    if problems:
        raise InputError("\n".join(dict.fromkeys(problems)))
    if not any(isinstance(case.scenario, Scenario) for case in cases):
        why = "".join(
            f" {case.name}: {case.scenario.detail}." for case in cases if isinstance(case.scenario, Check)
        )
        raise InputError(
            f"there is nothing to test: name scenarios that have an [[expect]] and fit the site.{why}"
        )
    return cases


def _files(given: str) -> Iterator[tuple[Path, bool]]:
    """Each file, and whether it was asked for by name. A folder's other TOML files, such as maps, are passed over."""
    path, shipped = Path(given).expanduser(), {file.stem: file for file in sorted(SUITE.glob("*.toml"))}
    if path.is_dir():
        for file in sorted(path.rglob("*.toml")):
            is_hidden = any(part.startswith(".") for part in file.relative_to(path).parts)
            if not is_hidden and read_toml(file).keys() & {"extends", "time", "expect"}:
                yield file, False
    elif path.is_file() or given in shipped:
        yield path if path.is_file() else shipped[given], True
    else:
        raise InputError(f"there is no file, folder or shipped case '{given}'. {suggest(given, shipped)}")


def _short_name(file: Path, taken: Sequence[str]) -> str:
    names = (file.stem, f"{file.parent.name}-{file.stem}", f"{file.stem}-{len(taken) + 1}")
    return next((name for name in names if name not in taken), names[-1])
