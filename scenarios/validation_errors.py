"""Turns pydantic's complaints into one message that says where each is and what to change."""

from collections.abc import Callable, Iterator
from typing import Any, get_args, get_origin

from pydantic import BaseModel, ValidationError

from microgrid.errors import InputError, KeyMistakeError, suggest
from scenarios import events, renewables
from scenarios.schema import FORMS, MISSING, Scenario

Place = tuple[str | int, ...]


def explain(error: ValidationError, model: type[BaseModel], origin: Callable[[Place], str]) -> InputError:
    """`origin` names the file or flag that set a key."""
    found = error.errors()
    mistyped = {problem["loc"][:-1] for problem in found if problem["type"] == "extra_forbidden"}
    lines: dict[tuple[Place, str], str] = {}
    for problem in found:
        cause = problem.get("ctx", {}).get("error")
        place = problem["loc"] + (cause.place if isinstance(cause, KeyMistakeError) else ())
        if problem["type"] == "missing" and place[:-1] in mistyped:
            continue  # most likely the same slip
        text = _remedy(dict(problem), model)
        # The plant's tables repeat the site's, and so would their problems.
        lines.setdefault(
            (place[1:] if place[:1] == ("plant",) else place, text),
            f"{origin(place)}: {dotted(place)}: {text}",
        )
    return InputError("\n".join(lines.values()))


def dotted(place: Place) -> str:
    """A key as `--set` takes it. List entries count from 1."""
    return ".".join(str(part + 1) if isinstance(part, int) else part for part in place)


def _remedy(problem: dict[str, Any], model: type[BaseModel]) -> str:
    kind, place, context = problem["type"], problem["loc"], problem.get("ctx", {})
    if kind == "extra_forbidden":
        return f"unknown key. {_nearest(model, place)}"
    if kind == "missing":
        return MISSING
    if kind == "value_error":
        return str(context["error"]).rstrip(".") + ("" if str(context["error"]).endswith("?") else ".")
    if kind == "model_type" and place[-2:-1] in [(named,) for _, named in FORMS.values()]:
        return f"must be a unit's table: put its keys under [{dotted(place[:-1])}.NAME], with a name of your own."
    if kind in ("model_type", "dict_type"):
        return f"must be a table: write [{dotted(place)}] with its keys beneath."
    if kind == "tuple_type" and len(place) == 1:
        return f"must be a list of tables: write [[{place[0]}]], with two brackets."
    hint = " Give it as a fraction, not in percent." if context.get("le") == 1 else ""
    wanted = problem["msg"].replace("Input should be", "change it to be").split(", unable")[0]
    return f"{problem['input']!r:.60} will not do: {wanted}.{hint}"


def _nearest(model: type[BaseModel], place: Place) -> str:
    table, is_name = model, False
    for part in place[:-1]:
        if isinstance(part, str) and not is_name:
            annotation = table.model_fields[part].annotation
            table, is_name = next(tables_in(annotation)), get_origin(annotation) is dict
        else:
            is_name = False
    key = str(place[-1])
    homes = [
        name
        for name, field in model.model_fields.items()
        if any(key in other.model_fields for other in tables_in(field.annotation))
    ]
    kinds = [kind for kind in (*events.KINDS.values(), *renewables.KINDS.values()) if issubclass(kind, table)]
    known = list(dict.fromkeys(name for kind in (table, *kinds) for name in kind.model_fields))
    known += ["extends", "case"] if table is model is Scenario else []
    if key in ("extends", "case") or (key in model.model_fields and not homes):
        return "It belongs at the top of the file, above the first table."
    nearest = suggest(key, known)
    return f"{nearest} Or did you mean it under [{homes[0]}]?" if homes else nearest


def tables_in(annotation: Any) -> Iterator[type[BaseModel]]:
    """The tables that a field of this type may hold."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from tables_in(argument)
