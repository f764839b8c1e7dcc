"""All families of noise, by their word in --sigma."""

from .family import Family
from .laplace import Laplace
from .negative_binomial import NegativeBinomial
from .normal import Normal
from .poisson import Poisson
from .student_t import StudentT

NORMAL = Normal()
FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        NORMAL,
        Laplace(),
        StudentT(),
        Poisson(),
        NegativeBinomial(),
    )
}
