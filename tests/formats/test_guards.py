"""Limits on input, and what input must never make the product do."""

import zipfile

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from support import sbml

import cuqdyn_sbml as cq
from cuqdyn_sbml.problem import limits
from cuqdyn_sbml.problem.formulas import parse, symbol, to_text

KNOWN = {name: symbol(name) for name in ("a", "b", "lambda", "E")}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-a^2", -4), ("a^b^2", 512), ("a**-1", 0.5), ("a - b - 1", -2), ("a / b * 3", 2), ("lambda + E", 12),
        ("log2(8) * log(exp(1))", 3), ("log10(1e3) + ln(exp(a))", 5), ("piecewise(1, a > b || !(b == 3), 9)", 9),
        ("max(a, b) * (a < b)", 3),
    ],
)  # fmt: skip
def test_formulas_mean_what_petab_says(text, value):
    numbers = dict(zip(KNOWN.values(), map(sp.Integer, (2, 3, 5, 7)), strict=True))
    formula = parse(text, KNOWN, "here")
    assert float(formula.xreplace(numbers)) == pytest.approx(value)
    assert float(parse(to_text(formula), KNOWN, "here").xreplace(numbers)) == pytest.approx(value)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').getcwd()",
        "a.real",
        "log(a, 8)",
        "a; b",
        "[a]",
        "a +",
        "9^9^9^9",
        "(" * 500 + "a" + ")" * 500,
        "a+" * 30_000 + "a",
    ],
)
def test_text_that_is_no_formula_is_refused(text):
    with pytest.raises(cq.InputError, match=r"^here: "):
        parse(text, KNOWN, "here")


@given(
    st.lists(st.sampled_from([*"ab019.+-*/^(),<!&| ", "exp(", "log(", "piecewise(", "inf", "&&"]), max_size=12).map(
        "".join
    )
)
def test_any_text_gives_a_formula_or_a_message(text):
    try:
        assert parse(text, KNOWN, "here").free_symbols <= set(KNOWN.values())
    except cq.InputError as error:
        assert str(error).startswith("here: ")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<?xml version="1.0"?>\n<!DOCTYPE s [<!ENTITY a "aaaa">]><sbml>&a;</sbml>', "line 2.*entities"),
        ("<a>" * 5000 + "</a>" * 5000, "nested more than"),
        ("<sbml>\n<model></sbml>", "line 2: not well-formed"),
        ("<html></html>", "SBML"),
    ],
)
def test_bad_xml(tmp_path, text, message):
    (tmp_path / "m.xml").write_text(text)
    with pytest.raises(cq.InputError, match=rf"m\.xml.*{message}"):
        cq.load(tmp_path / "m.xml")


def test_rules_that_expand_without_end(tmp_path):
    rules = {f"p{i + 1}": f"sin(p{i}) + cos(p{i})" for i in range(40)}
    path = sbml(tmp_path / "m.xml", species={}, parameters={f"p{i}": 1 for i in range(41)}, rules=rules)
    with pytest.raises(cq.InputError, match="expands past the limit"):
        cq.load(path)


def test_a_long_sum_is_not_deep(tmp_path):
    path = sbml(tmp_path / "m.xml", species={"A": 1}, parameters={"k": 1}, rules={"A'": " + ".join(["k"] * 600)})
    assert cq.simulate(cq.load(path), times=[1], simulator="roadrunner").states["A"][0] == pytest.approx(601)


@pytest.fixture
def exported(tmp_path):
    cq.export(cq.load("sir"), tmp_path / "sir")
    return tmp_path / "sir"


def zipped(folder):
    with zipfile.ZipFile(path := folder.with_suffix(".omex"), "w", zipfile.ZIP_DEFLATED) as archive:
        for file in folder.glob("*.*"):
            archive.write(file, f"inner/{file.name}")
    return path


def test_archive(exported):
    np.testing.assert_array_equal(cq.load(zipped(exported)).measured, cq.load("sir").measured)


def test_an_archive_cannot_reach_outside_itself(exported):
    index = exported / "problem.yaml"
    index.write_text(index.read_text().replace("model.xml", str(exported / "model.xml")))
    with pytest.raises(cq.InputError, match="has no member"):
        cq.load(zipped(exported))


def test_urls_are_not_opened(exported):
    index = exported / "problem.yaml"
    index.write_text(index.read_text().replace("model.xml", (exported / "model.xml").as_uri()))
    with pytest.raises(cq.InputError, match="URLs are never opened"):
        cq.load(index)


def test_yaml_builds_no_objects(tmp_path):
    (tmp_path / "p.yaml").write_text("format_version: !!python/object/apply:os.getcwd []")
    with pytest.raises(cq.InputError, match="line 1: not valid YAML"):
        cq.load(tmp_path / "p.yaml")


@pytest.mark.parametrize("limit", ["FILE_BYTES", "ARCHIVE_BYTES", "ARCHIVE_MEMBERS", "TABLE_ROWS", "TABLE_COLUMNS"])
def test_size_limits(exported, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 3)
    with pytest.raises(cq.InputError, match="limit"):
        cq.load(zipped(exported))


def test_limit_on_replicates():
    with pytest.raises(cq.InputError, match="--replicates"):
        cq.calibrate(cq.load("sir"), replicates=10**9)
