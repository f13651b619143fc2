"""What `allocate` takes as a `method`, and its form in a file."""

import copy
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeAlias

from pp_facts import search
from pp_facts.errors import InputError, LostCode, listed
from pp_facts.search import METHODS, Auto, Method, MinCut, Sensitivity
from pp_facts.search.planning import Planner

SearchMethod: TypeAlias = Method | Planner | MinCut | Sensitivity
MethodLike: TypeAlias = str | SearchMethod


def as_method(method: MethodLike) -> SearchMethod:
    """A private copy of one of ours, since a run leaves its state in it."""
    if isinstance(method, str) and method.lower() in METHODS:
        method = METHODS[method.lower()]()
    if isinstance(method, MinCut | Sensitivity):
        return replace(method, method=as_method(method.method))
    if isinstance(method, Planner | LostCode):
        return method
    if isinstance(method, str) or not all(callable(getattr(method, step, None)) for step in ("start", "ask", "tell")):
        raise InputError(
            f"Unknown method {method!r}. Use one of {listed(METHODS, 20)}, or an object with start, ask and tell."
        )
    if isinstance(method, type):
        raise InputError(f"Pass an object as the method, {method.__name__}(), not its class.")
    return copy.copy(method) if _is_built_in(method) else method


def _is_built_in(method: object) -> bool:
    return is_dataclass(method) and type(method).__module__.startswith("pp_facts")


def gap_asked_by(method: object) -> float | None:
    if isinstance(method, MinCut | Sensitivity):
        return gap_asked_by(method.method)
    return method.gap if isinstance(method, Auto) else None


def method_name(method: SearchMethod) -> str:
    name = getattr(method, "name", Method.name)
    if name == Method.name:  # a user's own, without a name
        name = type(method).__name__
    if isinstance(method, MinCut | Sensitivity) and not isinstance(method.method, Auto):
        return f"{name} + {method_name(as_method(method.method))}"
    return name


def method_to_dict(method: Any) -> dict[str, Any]:
    """A user's own appears by its class only."""
    if isinstance(method, LostCode):
        return method.stored
    settings = (
        {setting.name: getattr(method, setting.name) for setting in fields(method)} if _is_built_in(method) else {}
    )
    if isinstance(method, Auto) and method.gap is None:  # so that older checkpoints still know their search
        settings.pop("gap", None)
    if "method" in settings:
        settings["method"] = method_to_dict(settings["method"])
    return {"class": type(method).__name__, **settings}


def method_from_dict(data: dict[str, Any]) -> SearchMethod | LostCode:
    settings = dict(data)
    name = settings.pop("class")
    if name not in search.__all__ or name in ("Method", "Space"):
        return LostCode("method", data)
    if "method" in settings:
        settings["method"] = method_from_dict(settings["method"])
        if isinstance(settings["method"], LostCode):
            return LostCode("method", data)
    return getattr(search, name)(**settings)
