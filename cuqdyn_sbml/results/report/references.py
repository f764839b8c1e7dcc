"""The works that a methods paragraph may cite."""

from typing import NamedTuple


class Work(NamedTuple):
    cited_as: str
    entry: str


AMICI = Work(
    "Fr\u00f6hlich et al. 2021",
    "Fr\u00f6hlich F, et al. (2021). AMICI: high-performance sensitivity analysis for large ordinary differential "
    "equation models. Bioinformatics 37, 3676\u20133677.",
)
CONFORMAL = Work(
    "Barber et al. 2021",
    "Barber RF, Cand\u00e8s EJ, Ramdas A, Tibshirani RJ (2021). Predictive inference with the jackknife+. "
    "Annals of Statistics 49, 486\u2013507.",
)
HYBRID = Work(
    "Portela and Banga",
    "Portela A, Banga JR. A Hybrid Framework for Uncertainty Quantification in Partially Observed Dynamic Biological "
    "Systems. Software: CUQDyn1_Plus, doi:10.5281/zenodo.21470609.",
)
MIXED_EFFECTS = Work(
    "Lindstrom and Bates 1990",
    "Lindstrom MJ, Bates DM (1990). Nonlinear mixed effects models for repeated measures data. "
    "Biometrics 46, 673\u2013687.",
)
PROFILE = Work(
    "Kreutz et al. 2012",
    "Kreutz C, Raue A, Timmer J (2012). Likelihood based observability analysis and confidence intervals for "
    "predictions of dynamic models. BMC Systems Biology 6, 120.",
)
ROADRUNNER = Work(
    "Welsh et al. 2023",
    "Welsh C, et al. (2023). libRoadRunner 2.0: a high performance SBML simulation and analysis library. "
    "Bioinformatics 39, btac770.",
)
SANDWICH = Work(
    "Chandler and Bate 2007",
    "Chandler RE, Bate S (2007). Inference for clustered data using the independence loglikelihood. "
    "Biometrika 94, 167\u2013183.",
)
WORKS = (CONFORMAL, SANDWICH, AMICI, PROFILE, MIXED_EFFECTS, HYBRID, ROADRUNNER)  # by their first authors


def cited_in(text: str) -> list[str]:
    return [work.entry for work in WORKS if work.cited_as in text]
