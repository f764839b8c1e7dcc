"""All band methods, in the order in which they are computed and listed."""

from ..estimation.settings import Settings
from . import abc, bootstrap, conformal, fim, hybridcov, predictive, profile
from .method import Method

METHODS = {
    method.name: method
    for method in (
        conformal.METHOD,
        fim.METHOD,
        hybridcov.METHOD,
        bootstrap.METHOD,
        abc.METHOD,
        profile.METHOD,
        predictive.METHOD,
    )
}


FOR_MEASUREMENTS = [name for name, method in METHODS.items() if method.target == "measurement"]


def wanted(settings: Settings) -> dict[str, Method]:
    """The predictive band carries the conformal one on beyond the data."""
    named = set(settings.methods)
    if "conformal" in named:
        named.add("predictive")
    return {name: m for name, m in METHODS.items() if name in named or (settings.auto and m.automatic)}
