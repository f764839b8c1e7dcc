"""What several test files need."""

import contextlib
import io
import re
import shlex
import sys
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import libsbml
import numpy as np

from cuqdyn_sbml.cli.main import main
from cuqdyn_sbml.estimation.objective import Objective
from cuqdyn_sbml.problem.problem import Points
from cuqdyn_sbml.simulators.integrator import Accuracy

TUTORIAL = Path(__file__).parent.parent / "docs" / "tutorial"
COMMAND = [sys.executable, "-m", "cuqdyn_sbml"]
QUICK = {"methods": "fim", "starts": 1, "workers": 1}


class Done(NamedTuple):
    status: int
    output: str
    errors: str


def cuqdyn(*words):
    """Run the command in this process, which saves its imports."""
    output, errors = io.StringIO(), io.StringIO()
    arguments = mock.patch.object(sys, "argv", ["cuqdyn", *map(str, words)])
    with arguments, contextlib.redirect_stdout(output), contextlib.redirect_stderr(errors):
        try:
            main()
        except SystemExit as stop:
            return Done(stop.code, output.getvalue(), errors.getvalue())
    raise AssertionError("the command must exit")


def run_blocks(page, names=None):
    """Run a page's commands and Python, and return each command's Done. The blocks share `names`, if it is given."""
    commands = []
    for language, code in re.findall(r"```(sh|python)\n(.*?)```", page, re.S):
        if language == "python":
            exec(code, {} if names is None else names)
            continue
        for line in code.replace("\\\n", "").splitlines():
            done = cuqdyn(*shlex.split(line)[1:])
            assert done.status == 0, done.errors
            commands.append(done)
    return commands


def codes(result):
    return {warning.code for warning in result.warnings}


def band(result, variable, method=None):
    """One method's band by time; by default the recommended one for the curve."""
    rows = result.bands[result.bands["variable"] == variable]
    chosen = rows["method"] == method if method else rows["recommended"] & (rows["target"] == "trajectory")
    return rows[chosen].set_index("time")


def gradient_error(problem, shift, simulator="amici"):
    """The largest gap between the gradient and central differences, over the largest entry, near the nominal values."""
    objective = Objective(problem, simulator)
    space = objective.space
    x = space.scaled(problem.nominal)
    x = x + shift * np.where(x - space.lower < space.upper - x, 1, -1)

    def at(x, derivatives=False):
        prediction = objective.predict(x, Accuracy.FINAL, derivatives)
        return objective.score(x, prediction, objective.data, solve_noise=False)

    differences = np.array([(at(x + step).cost - at(x - step).cost) / 2e-4 for step in 1e-4 * np.eye(len(x))])
    return np.abs(at(x, True).gradient - differences).max() / max(
        np.abs(differences).max(), 1e-3, 1e-6 * abs(at(x).cost)
    )


def sbml(
    path, *, species, parameters, reactions=(), volume=1.0, rules=(), initial=(), events=(), edit=None, level=(3, 2)
):
    """Write a model. A reaction is ("A -> B", law) or (..., law, local parameters); '$E' is a boundary species.

    `rules` maps "x" to an assignment and "x'" to a rate. An event is (trigger, {variable: formula}).
    """
    document = libsbml.SBMLDocument(*level)
    model = document.createModel()
    rules = dict(rules)
    changing = {name.rstrip("'") for name in rules} | {name for _, effects in events for name in effects}

    def add(element, name):
        element.setId(name)
        element.setConstant(name not in changing and not isinstance(element, libsbml.Species))
        return element

    def math(element, text):
        element.setMath(libsbml.parseL3FormulaWithModel(text, model))
        return element

    compartment = add(model.createCompartment(), "cell")
    compartment.setSize(volume)
    compartment.setSpatialDimensions(3)
    for name, value in species.items():
        s = add(model.createSpecies(), name.lstrip("$"))
        s.setCompartment("cell")
        s.setInitialConcentration(value)
        s.setBoundaryCondition(name.startswith("$"))
        s.setHasOnlySubstanceUnits(False)
    for name, value in parameters.items():
        add(model.createParameter(), name).setValue(value)
    for i, (equation, law, *local) in enumerate(reactions):
        reaction = model.createReaction()
        reaction.setId(f"R{i + 1}")
        reaction.setReversible(False)
        for side, create in zip(equation.split("->"), (reaction.createReactant, reaction.createProduct), strict=True):
            for name in side.replace("+", " ").split():
                reference = create()
                reference.setSpecies(name)
                reference.setStoichiometry(1)
                reference.setConstant(True)
        kinetics = math(reaction.createKineticLaw(), law)
        for name, value in dict(*local).items():
            parameter = kinetics.createLocalParameter() if level[0] > 2 else kinetics.createParameter()
            parameter.setId(name)
            parameter.setValue(value)
    for name, text in rules.items():
        rule = model.createRateRule() if name.endswith("'") else model.createAssignmentRule()
        math(rule, text).setVariable(name.rstrip("'"))
    for name, text in dict(initial).items():
        math(model.createInitialAssignment(), text).setSymbol(name)
    for i, (condition, effects) in enumerate(events):
        event = model.createEvent()
        event.setId(f"event{i + 1}")
        event.setUseValuesFromTriggerTime(True)
        trigger = math(event.createTrigger(), condition)
        trigger.setInitialValue(True)
        trigger.setPersistent(True)
        for name, text in effects.items():
            math(event.createEventAssignment(), text).setVariable(name)
    if edit:
        edit(model)
    libsbml.writeSBMLToFile(document, str(path))
    return path


def petab(folder, model, **tables):
    """Write a PEtab v1 problem. Tables are text with '|' between cells, or data frames."""
    tables = {"conditions": "conditionId\nc"} | tables
    for name, table in tables.items():
        text = table.to_csv(sep="|", index=False) if hasattr(table, "to_csv") else table
        (folder / f"{name}.tsv").write_text("\n".join(line.strip(" ") for line in text.replace("|", "\t").splitlines()))
    (folder / "problem.yaml").write_text(
        "format_version: 1\nparameter_file: parameters.tsv\nproblems:\n"
        f"- sbml_files: ['{model}']\n  condition_files: [conditions.tsv]\n"
        "  observable_files: [observables.tsv]\n  measurement_files: [measurements.tsv]\n"
    )
    return folder / "problem.yaml"


def cascade(rates, times):
    """The closed form of a linear cascade that starts with 10 in its first state, as [time, state]."""
    matrix = np.diag(-np.asarray(rates)) + np.diag(rates[:-1], -1)
    values, vectors = np.linalg.eig(matrix)
    start = np.linalg.solve(vectors, 10 * np.eye(len(rates))[0])
    states = (np.exp(np.outer(times, values)) * start) @ vectors.T
    return states if np.iscomplexobj(matrix) else states.real


def oral_dose(rates, times, dose=10):
    """The plasma of the tutorial's model."""
    absorption, excretion = rates
    return dose * absorption / (absorption - excretion) * (np.exp(-excretion * times) - np.exp(-absorption * times))


def complex_step(function, theta):
    """Derivatives by theta, along a new last axis, exact to rounding."""
    return np.stack([function(theta + 1e-8j * step).imag / (1e-8 * step.sum()) for step in np.diag(theta)], axis=-1)


def simulated(simulator, theta, times, variables, experiment=0, accuracy=Accuracy.FINAL):
    """Values [time, variable] and their derivatives [time, variable, parameter], from a Simulator."""
    ids = simulator.problem.output_ids
    outputs = [len(ids) - 1 - ids[::-1].index(name) for name in variables]
    points = Points.from_rows((experiment, output, time, 0) for time in times for output in outputs)
    found = simulator.evaluate(
        simulator.prepare(points), np.array(theta, dtype=float), sensitivities=True, accuracy=accuracy
    )
    return found.value.reshape(len(times), -1), found.dvalue.reshape(len(times), len(variables), -1)


def central_differences(function, theta, step=1e-6):
    """Derivatives by theta, along a new last axis."""
    steps = step * np.eye(len(theta))
    return np.stack([(function(theta + d) - function(theta - d)) / (2 * step) for d in steps], axis=-1)
