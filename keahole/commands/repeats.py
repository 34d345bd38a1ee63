"""The class of every command: it says so whenever a repeated flag overrides an earlier one."""

import sys
from collections import Counter
from collections.abc import Iterable
from typing import Any

from typer.core import TyperCommand

# In these a repeated key may add to the first, so whoever reads them tells of one that does not.
_OWN_RULES = ("read", "sweep")


class NotingCommand(TyperCommand):
    """The last of a repeated flag wins, so that a script can override its own defaults, but never silently."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        values, _, given = self.make_parser(ctx).parse_args(args=list(args))
        for option, count in Counter(given).items():
            if count < 2 or option.name in _OWN_RULES:
                continue
            flag, last = "/".join([*option.opts, *option.secondary_opts]), values[str(option.name)]
            if option.multiple:
                _note(flag, [text.partition("=")[0].strip() for text in last if "=" in text])
            else:
                _note(flag, [""] * count)
        return super().parse_args(ctx, args)


def _note(flag: str, keys: Iterable[str]) -> None:
    """Say on standard error which of a flag's keys were given more than once."""
    for key, count in Counter(keys).items():
        if count > 1:
            print(
                f"Note: {f'{flag} {key}'.strip()} is given {count} times. Only the last is used.",
                file=sys.stderr,
            )
