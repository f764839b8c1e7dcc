"""All families of noise, by their word in --sigma."""

from importlib import import_module

from .family import Family

_FILES = (  # each ends in its FAMILY
    "normal",
    "laplace",
    "student_t",
    "poisson",
    "negative_binomial",
)
_FOUND: list[Family] = [import_module(f".{name}", __package__).FAMILY for name in _FILES]
FAMILIES = {family.name: family for family in _FOUND}
NORMAL = FAMILIES["normal"]
