"""Keeps a keyword working that a release has published under another name."""

import functools
import inspect
from collections.abc import Callable
from operator import attrgetter
from typing import Any, TypeVar

T = TypeVar("T", bound=Callable[..., Any])


def also_named(**new_by_old: str) -> Callable[[T], T]:
    """For a function, or for a dataclass, which then has the old names as attributes too."""

    def decorate(target: Any) -> Any:
        if inspect.isclass(target):
            target.__init__ = decorate(target.__init__)  # type: ignore[method-assign]
            for old, new in new_by_old.items():
                setattr(target, old, property(attrgetter(new), doc=f"The same as `{new}`."))
            return target

        @functools.wraps(target)
        def call(*args: Any, **kwargs: Any) -> Any:
            renamed = {new: kwargs.pop(old) for old, new in new_by_old.items() if old in kwargs}
            return target(*args, **kwargs, **renamed)

        signature = inspect.signature(target)
        former = [inspect.Parameter(old, inspect.Parameter.KEYWORD_ONLY, default=None) for old in new_by_old]
        vars(call)["__signature__"] = signature.replace(parameters=[*signature.parameters.values(), *former])
        return call

    return decorate
