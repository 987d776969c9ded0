"""Giving commands whole groups of options, each declared once as a dataclass."""

import inspect
import shlex
from collections.abc import Callable, Iterable
from dataclasses import fields, is_dataclass
from typing import Any

from click import Context


def with_groups(function: Callable[..., Any], **defaults: Any) -> Callable[..., Any]:
    """A command in which each dataclass parameter of `function` appears as its fields."""
    own = inspect.signature(function).parameters
    groups: dict[str, Any] = {
        key: p.annotation for key, p in own.items() if is_dataclass(p.annotation)
    }
    expanded = (
        inspect.signature(groups[key]).parameters.values() if key in groups else [p]
        for key, p in own.items()
    )
    flat = [p.replace(default=defaults.get(p.name, p.default)) for part in expanded for p in part]

    def command(**values: Any) -> Any:
        built = {
            key: group(**{f.name: values.pop(f.name) for f in fields(group)})
            for key, group in groups.items()
        }
        return function(**values, **built)

    return declared(command, function, flat)


def declared(
    command: Callable[..., Any], like: Callable[..., Any], parameters: Iterable[inspect.Parameter]
) -> Callable[..., Any]:
    """`command` with the name and help of `like`, and these parameters for `command_of` to read."""
    listed = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
    command.__name__, command.__doc__ = like.__name__, like.__doc__
    command.__signature__ = inspect.Signature(listed)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in listed}
    return command


def command_line(context: Context, first: Iterable[Any], leave_out: Iterable[str]) -> str:
    """The command as it could be typed: these first words, then the options that were set."""
    words = [*context.command_path.split(), *map(str, first)]
    for option in context.command.params:
        value = context.params.get(option.name or "")
        if (
            option.name in leave_out
            or value in (None, (), [], option.default)
            or not option.opts[0].startswith("-")
        ):
            continue
        if isinstance(value, bool):
            words.append(option.opts[0] if value else option.secondary_opts[0])
        else:
            for item in value if isinstance(value, list | tuple) else [value]:
                words += [option.opts[0], str(item)]
    return shlex.join(words)
