"""Noise levels and scalings whose best value follows from a simulation, with no further solve."""

from typing import NamedTuple

import numpy as np

from ..noise.registry import FAMILIES
from ..problem.formulas import Expr, names_in, symbol
from ..problem.problem import Ints, Problem


class Factors(NamedTuple):
    """By measurement: the parameter that is a plain factor of its noise level, and of its value; or -1."""

    noise: Ints
    value: Ints


def _is_factor(e: Expr, s: Expr) -> bool:
    return bool(e.has(s) and not (e / s).has(s))


def find_factors(problem: Problem) -> Factors:
    """A parameter counts if it is such a factor wherever it appears, is never negative, and has no prior."""
    elsewhere = names_in(e for x in problem.experiments for period in x.periods for e in period.changes.values())
    elsewhere |= {*problem.model.values, *names_in([*problem.operands, *(d.formula for d in problem.derived)])}
    index = {
        p.id: i for i, p in enumerate(problem.parameters) if p.lower >= 0 and not p.prior and p.id not in elsewhere
    }
    roles: dict[int, set[int]] = {i: set() for i in index.values()}  # 0 noise, 1 value, -1 anything else
    kinds, kind_of_row = np.unique(
        np.column_stack([problem.rows.output, problem.rows.setting]), axis=0, return_inverse=True
    )
    found = np.full((len(kinds), 2), -1)
    patterns: dict[tuple[int, tuple[object, ...]], int] = {}
    for k, (output, code) in enumerate(kinds.tolist()):
        o, setting = problem.observables[output], problem.settings[code]
        given = dict(zip((*o.placeholders, *o.noise_placeholders), (*setting.observable, *setting.noise), strict=True))
        named = {symbol(p): symbol(v) for p, v in given.items() if isinstance(v, str)}
        twin = patterns.setdefault((output, tuple(named.items())), k)
        if twin < k:
            found[k] = found[twin]
            continue
        family = FAMILIES[o.family]
        pair = o.noise.xreplace(named), o.formula.xreplace(named)
        for name in sorted(names_in(pair) & index.keys()):
            s = symbol(name)
            role = next((r for r in (0, 1) if _is_factor(pair[r], s) and not pair[1 - r].has(s)), -1)
            has_closed_form = family.is_quadratic if role == 1 else bool(family.power)
            if role < 0 or found[k, role] >= 0 or not has_closed_form:
                role = -1
            else:
                found[k, role] = index[name]
            roles[index[name]].add(role)
    censored = {i for i, o in enumerate(problem.observables) if o.id in problem.limits}  # as simulated values may be
    if problem.censoring is not None:
        censored |= set(problem.rows.output[~np.isnan(problem.censoring[0])].tolist())
    for output in censored:  # with censored values, a noise level has no closed form
        roles |= {i: {-1} for i in found[kinds[:, 0] == output, 0].tolist() if i >= 0}
    for role in (0, 1):
        found[~np.isin(found[:, role], [i for i, seen in roles.items() if seen == {role}]), role] = -1
    by_row = found[kind_of_row.ravel()]
    return Factors(by_row[:, 0].copy(), by_row[:, 1].copy())
