"""`export` keeps the problem or refuses by name, and `fitted_parameters.tsv` fits the user's files."""

import math
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import cuqdyn, petab, sbml

import cuqdyn_sbml as cq
from cuqdyn_sbml.estimation.priors import Priors
from cuqdyn_sbml.formats.petab.export import parameter_table
from cuqdyn_sbml.workflows import check

TIMES, MEASURED = np.array([1.0, 2.0, 8.0]), np.array([3.4, 5.0, 9.0])
V1_PARAMETERS = "parameterId|parameterScale|lowerBound|upperBound|nominalValue|estimate"
PRIOR_COLUMNS = "objectivePriorType|objectivePriorParameters"


def write_model(folder):
    """dA/dt = n u k / cell - d A. B starts from A and w, and w from u."""

    def stoichiometry(model):
        model.getReaction("R1").getProduct(0).setId("n")

    sbml(
        folder / "model.xml",
        species={"A": 1, "B": 0},
        parameters={"k": 1, "d": 0.3, "u": 1, "u_high": 3, "w": 0},
        reactions=[("-> A", "u * k"), ("A ->", "cell * d * A"), ("-> B", "w"), ("B ->", "cell * d * B")],
        initial={"w": "2 * u + cell", "B": "A + w"},
        edit=stoichiometry,
    )


def write(folder, version, **tables):
    write_model(folder)
    path = petab(folder, "model.xml", **tables)
    if version == 2:
        lists = "".join(f"{name[:-1]}_files: [{name}.tsv]\n" for name in tables)
        path.write_text(f"format_version: 2.0.0\nmodel_files: {{m: {{location: model.xml, language: sbml}}}}\n{lists}")
    return path


def v1(folder, conditions, before="", prior="|"):
    link = {"preequilibrationConditionId": before, "simulationConditionId": "c"}
    return write(
        folder,
        1,
        conditions=conditions,
        parameters=f"{V1_PARAMETERS}|{PRIOR_COLUMNS}\nk|log10|0.01|100|1|1||\nd|log10|0.001|10|0.3|1|{prior}",
        observables="observableId|observableFormula|noiseFormula\ny|A|0.2",
        measurements=pd.DataFrame({"observableId": "y", **link, "time": TIMES, "measurement": MEASURED}),
    )


def exported(problem, folder):
    cq.export(problem, folder / "export")
    assert check.petab_lint(problem) == []
    return cq.load(folder / "export" / "problem.yaml")


def at(problem, theta):
    return replace(
        problem, parameters=tuple(replace(p, nominal=v) for p, v in zip(problem.parameters, theta, strict=True))
    )


def nllh(problem):
    return cq.simulate(problem, times=[10], simulator="roadrunner").summary["nllh"]


def prior_cost(problem, theta):
    return Priors(problem.parameters)(np.array(theta), np.ones(len(theta)))[0]


def exact_nllh(start, supply):
    course = supply / 0.3 + (start - supply / 0.3) * np.exp(-0.3 * TIMES)
    return np.sum(0.5 * ((MEASURED - course) / 0.2) ** 2 + 0.5 * math.log(2 * math.pi * 0.2**2))


@pytest.mark.parametrize("high", ["u_high", "u_high * k"], ids=["v1", "v2"])
@pytest.mark.parametrize("cell", ["", "NaN", "u"])
def test_an_empty_cell_after_a_pre_equilibration_is_the_models_value(tmp_path, high, cell):
    problem = cq.load(v1(tmp_path, f"conditionId|u\npre|{high}\nc|{cell}", "pre"))
    again = exported(problem, tmp_path)
    assert again.petab_version == (1 if high == "u_high" else 2)
    assert [nllh(problem), nllh(again)] == pytest.approx([exact_nllh(10, 1)] * 2, rel=1e-5)


@pytest.mark.parametrize("name", ["cell", "n"])
def test_an_estimated_volume_or_stoichiometry_outlasts_a_pre_equilibration(tmp_path, name):
    problem = cq.load(v1(tmp_path, "conditionId|u\npre|1\nc|3", "pre"), estimate={name: (2, 10)})
    factor = 0.5 if name == "cell" else 2
    again = at(exported(problem, tmp_path), [1, 0.3, 2])
    assert nllh(again) == pytest.approx(exact_nllh(factor / 0.3, 3 * factor), rel=1e-5)


def test_a_prior_on_the_log_scale_keeps_its_cost_in_v2(tmp_path):
    again = exported(cq.load(v1(tmp_path, "conditionId|u\nc|2 * k", prior="parameterScaleNormal|-0.5;0.1")), tmp_path)
    assert again.petab_version == 2
    costs = [prior_cost(again, [1, d]) - 0.5 * ((math.log10(d) + 0.5) / 0.1) ** 2 for d in (0.01, 0.3, 5)]
    assert np.ptp(costs) < 1e-9


def test_a_prior_that_v2_lacks_is_refused_by_name(tmp_path):
    path = v1(tmp_path, "conditionId|u\nc|2 * k", prior="parameterScaleLaplace|-0.5;0.1")
    with pytest.raises(cq.InputError, match=r"laplace prior on the log10 of 'd'.*formula for 'u'.*logLaplace"):
        cq.export(cq.load(path), tmp_path / "export")
    done = cuqdyn("check", path)
    assert done.status == 0 and "cannot be exported" in done.output


def test_check_shows_the_errors_of_the_v2_lint(tmp_path, monkeypatch):
    path, sound = v1(tmp_path, "conditionId|u\nc|2 * k"), check.petab_files

    def faulty(problem):
        files = sound(problem)
        return files | {"conditions.tsv": files["conditions.tsv"].replace("\tu\t", "\tnowhere\t")}

    monkeypatch.setattr(check, "petab_files", faulty)
    output = cuqdyn("check", path).output
    assert "lint objects" in output and "nowhere" in output


def test_fitted_parameters_keep_the_users_rows_in_v1(tmp_path):
    import petab.v1

    path = v1(tmp_path, "conditionId|u\nc|2 * k", prior="parameterScaleLaplace|-0.5;0.1")
    problem = cq.load(path, estimate={"k": (0, 50)})
    (tmp_path / "parameters.tsv").write_text(parameter_table(problem, np.array([2.0, 0.4])))
    assert cq.load(path).parameters == at(problem, [2, 0.4]).parameters
    table = petab.v1.get_parameter_df(tmp_path / "parameters.tsv")
    petab.v1.check_parameter_df(table)
    assert list(table["parameterScale"]) == ["lin", "log10"]


V1_PRIORS = ["|", "uniform|0.1;4", "normal|1;0.5", "laplace|1;0.5", "logNormal|0;0.5", "logLaplace|0;0.5"]
V1_PRIORS += ["parameterScaleNormal|0.1;0.5", "parameterScaleLaplace|0.1;0.5", "parameterScaleUniform|-1;3"]
V2_PRIORS = ["|", "uniform|0.1;4", "log-uniform|0.1;4", "chisquare|3", "exponential|2", "rayleigh|1", "gamma|2;1"]
V2_PRIORS += [f"{family}|1;0.5" for family in ("normal", "laplace", "cauchy", "log-normal", "log-laplace")]
TARGETS = ("u", "A", "cell", "w")


@st.composite
def problems(draw):
    """The version and tables of a problem, and what --estimate adds."""

    def one(*options):
        return draw(st.sampled_from(options))

    version, targets = one(1, 2), draw(st.lists(st.sampled_from(TARGETS), unique=True, min_size=1))
    parameters = [
        f"{V1_PARAMETERS}|{PRIOR_COLUMNS}|initializationPriorType|initializationPriorParameters"
        if version == 1
        else "parameterId|lowerBound|upperBound|nominalValue|estimate|priorDistribution|priorParameters"
    ]
    for name in ("k", "d", "p", "s"):
        bounds = one("0.01|10", "0.01|10", "0|10", "0.01|inf")
        if version == 1:
            start = one("|", "uniform|0.2;3", "normal|1;0.1")
            parameters.append(f"{name}|{one('lin', 'log', 'log10')}|{bounds}|1|1|{one(*V1_PRIORS)}|{start}")
        else:
            parameters.append(f"{name}|{bounds}|1|true|{one(*V2_PRIORS)}")
    family, tables = one("normal", "laplace"), {"parameters": "\n".join(parameters)}
    if version == 1:
        values = ("", "", "2", "0.5", "p", "u_high", *one((), (), ("2 * p + u_high",)))
        rows = [[c, *(one(*values, name) for name in targets)] for c in "abc"]
        tables["conditions"] = "\n".join(map("|".join, [["conditionId", *targets], *rows]))
        tables["observables"] = (
            "observableId|observableFormula|noiseFormula|observableTransformation|noiseDistribution\n"
            f"y|observableParameter2_y * A + B|noiseParameter1_y|{one('lin', 'log', 'log10')}|{family}"
        )
        links = [{"preequilibrationConditionId": one("", "a", "b"), "simulationConditionId": c} for c in "bc"]
    else:
        rows = [f"{c}|{name}|{one('2', 'p', '0.5 * p + k')}" for c in "ab" for name in targets[c == "b" :]]
        rows += [f"c|{targets[0]}|{targets[0]} + p", "b|u_high|2"]
        tables["conditions"] = "\n".join(["conditionId|targetId|targetValue", *rows])
        courses = ["0|a"], ["0|"], ["0.5|b"], ["-inf|a", "0|b"], ["-inf|b", "0|"], ["0|a", "1.5|c", "3|b"]
        tables["experiments"] = "\n".join(
            ["experimentId|time|conditionId", *(f"{e}|{period}" for e in "ef" for period in one(*courses))]
        )
        tables["observables"] = (
            "observableId|observableFormula|noiseFormula|noiseDistribution|observablePlaceholders|noisePlaceholders\n"
            f"y|gain * A + B|level|{one('', 'log-')}{family}|idle;gain|level"
        )
        links = [{"experimentId": e} for e in "ef"]
    overrides = {"observableParameters": one("1;2", "p;k", "s;1"), "noiseParameters": one("s", "0.5")}
    tables["measurements"] = pd.DataFrame(
        {"observableId": "y", **link, "time": time, "measurement": value, **overrides}
        for link in links
        for time, value in zip(TIMES, MEASURED, strict=True)
    )
    free = [name for name in (*TARGETS, "B", "n") if name not in targets]
    return version, tables, dict.fromkeys(draw(st.lists(st.sampled_from(free), unique=True, max_size=2)), (0.1, 9))


@settings(max_examples=40)
@given(problems())
def test_generated_problems_keep_their_objective(generated):
    version, tables, estimate = generated
    with tempfile.TemporaryDirectory() as name:
        path = write(Path(name), version, **tables)
        problem = cq.load(path, estimate=estimate)
        try:
            again = exported(problem, path.parent)
        except cq.InputError as error:
            assert "only PEtab v1 has it" in str(error)
            assert "parameterScaleLaplace" in tables["parameters"] and "2 * p" in tables["conditions"]
            return
        assert [(p.lower, p.upper, p.nominal, p.start_range) for p in again.parameters] == [
            (p.lower, p.upper, p.nominal, p.start_range) for p in problem.parameters
        ]
        thetas = np.random.default_rng(0).uniform(0.4, 2.5, (3, len(problem.parameters)))
        assert np.ptp([prior_cost(again, theta) - prior_cost(problem, theta) for theta in thetas]) < 1e-9
        for theta in thetas[:2]:
            assert nllh(at(again, theta)) == pytest.approx(nllh(at(problem, theta)), rel=1e-5)

        (path.parent / "parameters.tsv").write_text(table := parameter_table(problem, thetas[0]))
        assert ("parameterScale" in table) == (version == 1)
        assert cq.load(path).parameters == at(problem, thetas[0]).parameters
