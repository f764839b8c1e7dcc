"""Whether a second solver agrees. Any disagreement puts every number in doubt."""

from collections.abc import Iterator
from typing import NamedTuple

from ..estimation.linear import LinearFit
from ..problem.problem import Floats
from ..simulators.crosscheck import Claim, mismatch
from ..simulators.simulator import Simulator
from .diagnostic import Finding


class SecondSolve(NamedTuple):
    """What is to be solved again: the measurements at these parameters, and the curves of a claim."""

    simulator: Simulator
    theta: Floats
    claim: Claim | None = None

    @classmethod
    def of(cls, fit: LinearFit) -> "SecondSolve":
        claim = Claim(fit.grid.points, fit.values, fit.sensitivities, fit.objective.space.slope(fit.theta))
        return cls(fit.objective.simulator, fit.theta, claim)


def simulator_mismatch(second: SecondSolve) -> Iterator[Finding]:
    if found := mismatch(*second):
        other = "roadrunner" if second.simulator.backend == "amici" else "amici"
        yield Finding(f"{found}. Do not trust the result until a run with --simulator {other} agrees with this one.")
