"""What scenario changes mean: their order, and a change of volume."""

import itertools
import re

import numpy as np
import pytest
from support import TUTORIAL, central_differences, petab, sbml, simulated

import cuqdyn_sbml as cq
from cuqdyn_sbml.formats.loading import with_predictions
from cuqdyn_sbml.simulators.simulator import Simulator


def scenario(problem, changes):
    return with_predictions(problem, 4, [f"new:{change}" for change in changes], [])


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    """-> A ->, with a rate and an initial value that initial assignments set."""
    return sbml(
        tmp_path_factory.mktemp("scenarios") / "m.xml",
        species={"A": 0},
        parameters={"u": 1, "d": 0.5, "rate": 1, "A0": 3},
        reactions=[("-> A", "cell * u"), ("A ->", "cell * rate * A")],
        initial={"rate": "2 * d", "A": "A0"},
    )


@pytest.fixture(scope="module")
def rested(model):
    return cq.load(
        petab(
            model.parent,
            "m.xml",
            conditions="conditionId|u\nlow|1\nhigh|3",
            parameters="parameterId|parameterScale|lowerBound|upperBound|nominalValue|estimate\nd|log10|0.01|10|0.5|1",
            observables="observableId|observableFormula|noiseFormula\ny|A|0.1",
            measurements="observableId|preequilibrationConditionId|simulationConditionId|time|measurement\n"
            "y|low|high|1|2",
        )
    )


def check(problem, changes, start, rate, inflow):
    def exact(d):
        return inflow / rate(d) + (start(d) - inflow / rate(d)) * np.exp(-rate(d))

    values, slopes = simulated(Simulator(scenario(problem, changes), "amici"), [0.4], [1.0], ["A"], experiment=1)
    assert values.item() == pytest.approx(exact(0.4), rel=1e-6)
    assert slopes.item() == pytest.approx(central_differences(exact, np.array([0.4])).item(), rel=1e-4)


@pytest.mark.parametrize("changes", list(itertools.permutations(["A=2*A", "d=d/2", "rate=3*rate"])))
def test_independent_changes_in_any_order(model, rested, changes):
    check(rested, changes, lambda d: 1 / d, lambda d: 3 * d, 3)
    check(cq.load(model, estimate=["d"]), [*changes, "A0=5"], lambda d: 10, lambda d: 3 * d, 1)


@pytest.mark.parametrize(
    ("changes", "start"),
    [
        (["A=A+d", "d=d/2"], lambda d: 1 / (2 * d) + d),
        (["d=d/2", "A=A+d"], lambda d: 1 / (2 * d) + d / 2),
        (["A=A+rate", "d=d/2"], lambda d: 1 / (2 * d) + 2 * d),
        (["A=2*A", "d=d/2", "A=A+rate"], lambda d: 1 / d + d),
    ],
)
def test_a_change_reads_what_was_given_before_it(rested, changes, start):
    check(rested, changes, start, lambda d: d, 3)


@pytest.mark.parametrize("change", ["cell=2*cell@1", "cell=cell+1.5@1,2", "cell=4"])
def test_the_advice_on_a_change_of_volume_keeps_the_amounts(tmp_path, change):
    path = sbml(tmp_path / "m.xml", species={"A": 3, "B": 1}, parameters={"k": 1}, reactions=[("A -> B", "k * A")])
    problem = cq.load(path, estimate=["k"])

    def total(changes):
        changed = with_predictions(problem, 4, changes, ["total=cell * (A + B)"])
        notes = [note for note in changed.notes if "volume" in note]
        return simulated(Simulator(changed, "roadrunner"), [1.0], [3.0], ["total"], experiment=1)[0].item(), notes

    amount, (note,) = total([f"new:{change}"])
    assert amount > 7.9
    assert total([*re.findall(r"--scenario '(.*?)'", note), f"new:{change}"]) == (pytest.approx(4), [])


def test_evenly_spaced_times_are_those_written_out():
    problem = cq.load(TUTORIAL / "oral_dose.xml", data=TUTORIAL / "plasma.csv")
    short, long = (
        with_predictions(problem, 60, [f"q:gut=gut+10@{t}"], []) for t in ("0.1,0.2,...,0.4", "0.1,0.2,0.3,0.4")
    )
    assert short.experiments == long.experiments
    with pytest.raises(cq.InputError, match="do not lead to 50"):
        with_predictions(problem, 60, ["q:gut=gut+10@12,24,...,50"], [])
