"""Keyword arguments that several functions or commands share, declared once."""

import functools
import inspect
import re
import textwrap
from collections.abc import Callable, Collection
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def with_keywords(
    template: Callable[..., Any], without: Collection[str] = ()
) -> Callable[[Function], Function]:
    """A decorator that spells out a function's `**keywords` as the parameters of `template`.

    They show in `help` and `--help`, and any other keyword is refused. In the function's docstring,
    `%(keywords)s` becomes their entries in the template's Parameters section.
    """
    shared = {
        name: parameter.replace(kind=parameter.KEYWORD_ONLY)
        for name, parameter in inspect.signature(template).parameters.items()
        if name not in without
    }
    entries = re.findall(r"(?m)^(\w+)( : .*(?:\n +.+)+)", inspect.getdoc(template) or "")
    documented = "\n".join(name + text for name, text in entries if name in shared)

    def decorate(function: Function) -> Function:
        *own, _ = (signature := inspect.signature(function)).parameters.values()
        signature = signature.replace(parameters=[*own, *shared.values()])

        @functools.wraps(function)
        def checked(*arguments: Any, **keywords: Any) -> Any:
            if unknown := sorted(keywords.keys() - signature.parameters.keys()):
                raise TypeError(
                    f"{function.__name__}() got an unexpected keyword argument {unknown[0]!r}"
                )
            return function(*arguments, **keywords)

        vars(checked)["__signature__"] = signature
        checked.__annotations__ = {name: p.annotation for name, p in signature.parameters.items()}
        checked.__doc__ = (function.__doc__ or "").replace(
            "%(keywords)s", textwrap.indent(documented, "    ").lstrip()
        )
        return cast(Function, checked)

    return decorate
