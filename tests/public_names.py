"""Lists the public interface. `python -m tests.public_names` prints it as JSON, to store at a release."""

import dataclasses
import importlib
import inspect
import json

MODULES = ("pp_facts", "pp_facts.search", "pp_facts.networks", "pp_facts.plotting")
# What the documentation imports from further down.
DOCUMENTED = {
    "pp_facts.elements.kinds": ("Kind", "Part"),
    "pp_facts.kernels.records": ("SUSCEPTANCE",),
    "pp_facts.studies.objectives.base": ("Objective", "each_scenario", "priced_by_power"),
    "pp_facts.studies.problem": ("Formulation",),
    "pp_facts.studies.reliability": ("capacity_benefit_margin", "lole", "rts_load_profile"),
}


def parameters(function):
    """[name, kind, default] of each; the default is None where there is none."""
    found = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found if p.name[0] != "_"]


def members(cls):
    """The attributes that a class of ours declares or inherits from one of ours."""
    names = {field.name for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    for base in cls.__mro__:
        if base.__module__.startswith("pp_facts"):
            names |= set(vars(base))
    return sorted(name for name in names if not name.startswith("_"))


def interface():
    """By full name: the parameters of what can be called, and None for anything else."""
    found = {}
    for module in map(importlib.import_module, (*MODULES, *DOCUMENTED)):
        for name in DOCUMENTED.get(module.__name__) or module.__all__:
            value = getattr(module, name)
            path = f"{module.__name__}.{name}"
            is_error = inspect.isclass(value) and issubclass(value, Exception)
            found[path] = parameters(value) if callable(value) and not is_error else None
            for member in members(value) if inspect.isclass(value) else ():
                attribute = getattr(value, member, None)
                found[f"{path}.{member}"] = (
                    parameters(attribute) if inspect.isfunction(attribute) or inspect.ismethod(attribute) else None
                )
    return found


if __name__ == "__main__":
    lines = [f" {json.dumps(name)}: {json.dumps(value)}" for name, value in interface().items()]
    print("{\n" + ",\n".join(lines) + "\n}")
