"""The library's messages, with each argument's name replaced by the command's flag."""

import re
from typing import Any

import click

_MESSAGE_KEYS = ("error", "errors", "message", "reason", "warnings")


def _flags() -> dict[str, str]:
    """By argument name. The running command's own flags win over those of the others."""
    context = click.get_current_context()
    group = context.find_root().command
    others = group.commands.values() if isinstance(group, click.Group) else ()
    return {
        option.name: "-o" if "-o" in option.opts else option.opts[-1]
        for command in (*others, context.command)
        for option in command.params
        if isinstance(option, click.Option) and option.name
    }


def with_flags(message: str) -> str:
    """The message with --dst-crs in place of `dst_crs`, and so on."""
    if "`" not in message:
        return message
    flags = _flags()
    return re.sub(r"`(\w+)`", lambda name: flags.get(name[1], name[0]), message)


def json_object(items: list[tuple[str, Any]]) -> dict[str, Any]:
    """A result's fields as a dictionary, with flags in those that hold messages."""

    def reworded(value: Any) -> Any:
        if isinstance(value, list):
            return [reworded(each) for each in value]
        return with_flags(value) if isinstance(value, str) else value

    return {key: reworded(value) if key in _MESSAGE_KEYS else value for key, value in items}
