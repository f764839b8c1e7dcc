"""A formula past the limit of terms is refused before it is built, which would take hours."""

import libsbml
import pytest
from support import sbml

import cuqdyn_sbml as cq
from cuqdyn_sbml.formats.sbml.expansion import Expansion
from cuqdyn_sbml.problem.formulas import FormulaError, parse, resolve, symbol

DOUBLING = ["X * X + X", "piecewise(X, X > 1, 2 * X)", "max(X, 1 / X)", "abs(X) + exp(X)"]


def chain(body, length):
    return {"r0": "A"} | {f"r{i + 1}": body.replace("X", f"r{i}") for i in range(length)}


@pytest.mark.parametrize("kind", ["rules", "initial"])
@pytest.mark.parametrize("body", DOUBLING)
def test_chains_of_definitions(tmp_path, body, kind):
    links = chain(body, 30) | {"r0": "k"}
    path = sbml(tmp_path / "m.xml", species={"A": 1}, parameters=dict.fromkeys(["k", *links], 2), **{kind: links})
    (tmp_path / "data.csv").write_text("time,A\n1,1\n2,1\n")
    with pytest.raises(cq.InputError, match=r"m\.xml.*(expands past the limit|too large for a number)"):
        cq.load(path, data=tmp_path / "data.csv", estimate=["k"])


def functions(first, later, count):
    document = libsbml.SBMLDocument(3, 2)
    model = document.createModel()
    for i in range(count + 1):
        function = model.createFunctionDefinition()
        function.setId(f"f{i}")
        function.setMath(libsbml.parseL3Formula(f"lambda(X, {later.replace('F', f'f{i - 1}') if i else first})"))
    return document


@pytest.mark.parametrize("body", DOUBLING)
def test_function_definitions(body):
    for document, small, large in [
        (functions("X", body.replace("X", "F(X)"), 30), "f5(A)", "f30(A)"),
        (functions(body, "F(F(X))", 5), "f2(A)", "f5(A)"),
    ]:
        expansion = Expansion(document.getModel())
        expansion.check(libsbml.parseL3Formula(small))
        with pytest.raises(FormulaError, match="expands past the limit"):
            expansion.check(libsbml.parseL3Formula(large))


@pytest.mark.parametrize("text", ["rem(" * 30 + "A" + ", k)" * 30, "max(r14, " * 20 + "k" + " * r13)" * 20])
def test_petab_formulas(text):
    links = chain("sin(X) + cos(X)", 14)
    known = {name: symbol(name) for name in ["A", "k", *links]}
    known |= resolve({name: parse(formula, known, "") for name, formula in links.items()})
    with pytest.raises(cq.InputError, match=r"line 2.*expands past the limit"):
        parse(text, known, "line 2")


def test_sums_that_stay_small_are_not_refused():
    links = {f"r{i}": symbol(f"r{i - 1}") + symbol(f"r{i - 2}") for i in range(2, 41)}
    assert resolve(links)["r40"] == 63245986 * symbol("r0") + 102334155 * symbol("r1")
