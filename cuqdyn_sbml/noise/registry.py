"""All families of noise, by their word in --sigma."""

from .family import Family
from .laplace import Laplace
from .normal import Normal

NORMAL = Normal()
FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        NORMAL,
        Laplace(),
    )
}
