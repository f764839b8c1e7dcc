"""All band methods, in the order in which they are computed and listed."""

from ..estimation.settings import Settings
from . import abc, bootstrap, conformal, fim, hybridcov, profile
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
    )
}


def wanted(settings: Settings) -> dict[str, Method]:
    return {name: m for name, m in METHODS.items() if name in settings.methods or (settings.auto and m.automatic)}
