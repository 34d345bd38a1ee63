"""Opens a scenario: follows `extends`, merges the layers, applies overrides and validates."""

import tomllib
from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from difflib import get_close_matches
from functools import partial
from itertools import pairwise, takewhile
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from microgrid.errors import InputError
from microgrid.textfile import known_version, read_toml
from scenarios.merging import Data, merge
from scenarios.schema import FORMAT_VERSION, Scenario
from scenarios.validation_errors import Place, dotted, explain

BUILTIN = Path(__file__).parent / "builtin"
BUILTINS = sorted(path.stem for path in BUILTIN.glob("*.toml"))
BLANK = "FILL IN"
"""What the site template has in place of each figure that only its owner knows."""


def load_scenario(
    source: str | Path, overrides: Sequence[str] | Mapping[str, Any] = (), site: str | None = None
) -> Scenario:
    """Open a file or a built-in. Overrides are `table.key=value` strings, or a mapping of such keys.

    `site` is a file or a built-in that takes the place of what the source extends.
    """
    if not isinstance(source, str | Path):
        raise InputError(
            f"scenario: name a file or one of {', '.join(BUILTINS)}, and pass changes as overrides."
        )
    layers = _layers(str(source), Path(), (), site)
    pairs = (
        list(overrides.items())
        if isinstance(overrides, Mapping)
        else [parse_override(text) for text in overrides]
    )
    data: Data = {}
    for number, (where, layer) in enumerate(layers):
        if "case" in layer:
            from scenarios.case import fit_case

            layer = fit_case(
                layer, data, where, partial(_validated, source=source, layers=layers[: number + 1])
            )
        merge(data, layer, where)
    changes = _anchored(_nest(pairs, data), Path())
    layers.append((f"{source}, as overridden", changes))
    merge(data, changes, layers[-1][0])
    return _validated(data, source, layers)


def _validated(data: Data, source: str | Path, layers: Sequence[tuple[str, Data]]) -> Scenario:
    """The merged data as a scenario. A mistake is blamed on the last of the layers that holds its key."""

    def origin(place: Place) -> str:
        return next((name for name, layer in reversed(layers) if _holds(layer, place)), str(source))

    if blanks := list(_blanks(data)):
        where = origin(blanks[0])
        named = (tuple(takewhile(lambda part: isinstance(part, str), place)) for place in blanks)
        keys = ", ".join(dict.fromkeys(dotted(place) for place in named if origin(place) == where))
        raise InputError(
            f'{where}: replace "{BLANK}", quotes and all, with your site\'s own figure at: {keys}.'
        )
    try:
        return Scenario.model_validate(data)
    except ValidationError as error:
        raise explain(error, Scenario, origin) from None


def scenario_files(source: str | Path) -> list[Path]:
    """The user's own files that a scenario is made of: itself, and all that it extends."""
    return [Path(name) for name, _ in _layers(str(source), Path(), ()) if name not in BUILTINS]


def scenario_data(scenario: Scenario) -> Data:
    """The resolved scenario as plain data, which `Scenario.model_validate` takes back."""
    return scenario.model_dump(mode="json", exclude_none=True)


def scenario_toml(scenario: Scenario) -> str:
    """The resolved scenario as a file that needs no other."""
    data = scenario_data(scenario)
    data["time"]["start"] = scenario.time.start
    return tomli_w.dumps({key: value for key, value in data.items() if value not in ({}, [])})


def parse_override(text: str) -> tuple[str, Any]:
    """Split `table.key=value`. The value is read as TOML, or else as plain text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or not key:
        raise InputError(f"--set {text}: write table.key=value, such as battery.capacity_kwh=800.")
    try:
        return key, value if key == "name" else tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key, value


def _layers(
    source: str, folder: Path, within: tuple[Path, ...], site: str | None = None
) -> list[tuple[str, Data]]:
    """A file and all that it extends, the base first."""
    path = BUILTIN / f"{source}.toml" if source in BUILTINS else folder / Path(source).expanduser()
    where = f"{within[-1]}: extends: " if within else ""
    if not path.is_file():
        alike = get_close_matches(source.lower(), BUILTINS, n=1)
        nearest = "".join(f" Did you mean '{name}'?" for name in alike)
        raise InputError(
            f"{where}there is no file {path}.{nearest} Name a scenario file, or one of {', '.join(BUILTINS)}; "
            "`keahole init` writes one to start from."
        )
    if path.suffix.lower() in (".csv", ".tsv", ".xlsx"):
        raise InputError(
            f"{where}{path} is data, not a scenario: `keahole init` writes a scenario, and `keahole "
            "inspect` the table that names this file in it."
        )
    if path.resolve() in (other.resolve() for other in within):
        raise InputError(f"{where}{source} extends itself in a circle: remove one of the links.")
    data = _anchored(read_toml(path), path.parent)
    if "format_version" in data:
        data["format_version"] = known_version(path, data["format_version"], FORMAT_VERSION)
    data.setdefault("name", path.stem)
    base = data.pop("extends", None)
    if base is not None and not isinstance(base, str):
        raise InputError(f'{path}: extends: name one file or built-in in quotes, such as "nelha".')
    if site and not base:
        raise InputError(
            f"{path}: it extends nothing, so --site has nothing to replace: add extends, or drop --site."
        )
    below = _layers(site, Path(), ()) if site else _layers(base, path.parent, (*within, path)) if base else []
    return [*below, (source if source in BUILTINS else str(path), data)]


def _anchored(data: Data, folder: Path) -> Data:
    """Make each path absolute against the folder of the file that names it."""

    def anchor(key: str, value: Any) -> Any:
        if (
            key == "simulators"
            and isinstance(value, dict)
            and all(isinstance(one, dict) for one in value.values())
        ):
            return {name: _with_folder(table, folder) for name, table in value.items()}
        if isinstance(value, dict):
            return value if key in ("where", "override") else _anchored(value, folder)
        if isinstance(value, list):
            return [_anchored(item, folder) if isinstance(item, dict) else item for item in value]
        is_path = (
            key in ("file", "map", "journal")
            or key.endswith("_file")
            or (key == "method" and ".py:" in str(value))
        )
        return (
            str((folder / Path(value).expanduser()).absolute())
            if is_path and isinstance(value, str | Path)
            else value
        )

    return {key: anchor(key, value) for key, value in data.items()}


def _with_folder(simulator: Data, folder: Path) -> Data:
    """Give a simulator, to work in, the folder of the file that names its code."""
    cwd = simulator.get("cwd", "" if simulator.keys() & {"python", "cmd"} else None)
    if not isinstance(cwd, str | Path):
        return simulator
    return simulator | {"cwd": str((folder / Path(cwd).expanduser()).absolute())}


def _nest(pairs: Sequence[tuple[str, Any]], base: Data) -> Data:
    """Dotted keys as one more layer. A number picks an entry, from 1, of a list in `base`."""
    layer: Data = {}
    for key, value in pairs:
        parts = key.split(".")
        node: Any = layer
        below: Any = base
        try:
            for part, following in pairwise(parts):
                if isinstance(node, list):
                    node, below = node[_entry(part)], {}
                    continue
                below = below.get(part, {}) if isinstance(below, dict) else {}
                node = node.setdefault(
                    part, deepcopy(below) if following.isdigit() and isinstance(below, list) else {}
                )
            node[_entry(parts[-1]) if isinstance(node, list) else parts[-1]] = value
        except (IndexError, ValueError, TypeError, AttributeError):
            raise InputError(
                f"--set {key}: there is no such entry. Count a list's entries from 1, as in event.1.minutes."
            ) from None
    return layer


def _entry(part: str) -> int:
    if int(part) < 1:
        raise IndexError(part)
    return int(part) - 1


def _blanks(data: Any, place: Place = ()) -> Iterator[Place]:
    if isinstance(data, dict | list):
        for part, value in data.items() if isinstance(data, dict) else enumerate(data):
            yield from _blanks(value, (*place, part))
    elif isinstance(data, str) and data == BLANK:
        yield place


def _holds(data: Any, place: Place) -> bool:
    for part in place:
        keys = data if isinstance(data, dict) else range(len(data)) if isinstance(data, list) else ()
        if part not in keys:
            return False
        data = data[part]
    return True
