"""No command drops a repeated flag silently."""

import pytest
import typer.main

from keahole.cli import app

COMMANDS = typer.main.get_command(app).commands


def noted(name, words, capsys):
    COMMANDS[name].make_context(name, list(words), resilient_parsing=True)
    return capsys.readouterr().err


@pytest.mark.parametrize("name", COMMANDS)
def test_each_flag_that_takes_one_value(name, capsys):
    for option in COMMANDS[name].params:
        if option.opts[0].startswith("--") and not option.multiple:
            words = [option.opts[0]] if option.is_flag else [option.opts[0], "1"]
            assert noted(name, words, capsys) == ""
            assert option.opts[0] in noted(name, words * 2, capsys)


@pytest.mark.parametrize(
    ("words", "note"),
    [
        ("run --set a.b=1 --set a.c=1", ""),
        ("run --set a.b=1 --set a.b=2", "Note: --set a.b is given 2 times. Only the last is used.\n"),
        ("inspect f --where a=1 --where a=2", "Note: --where a is given 2 times. Only the last is used.\n"),
        ("inspect f --column a --column b", ""),
        ("calibrate s f --read soc=a --read soc=b", ""),
    ],
)
def test_a_flag_that_may_be_repeated(words, note, capsys):
    name, *rest = words.split()
    assert noted(name, rest, capsys) == note
