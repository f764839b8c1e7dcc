"""A Problem's experiments as PEtab conditions, whose meaning differs between the versions."""

import math
from collections.abc import Mapping

from ...problem.formulas import Expr, symbol
from ...problem.problem import Experiment, Period, Problem
from .export_model import ExportedModel

_V1_SHAPES = ([(0, False)], [(-math.inf, False), (0, True)])  # each period's start, and whether it renews constants


class ExportedConditions:
    """The changes of each condition `by_id`, and the `ids` of the conditions by experiment and period.

    `needs_v2` names the first thing that v1 cannot express, and is empty if there is none.
    """

    def __init__(self, problem: Problem, exported: ExportedModel, needs_v2: str) -> None:
        self._model, self._exported = problem.model, exported
        self._stated = [*problem.parameter_ids, *problem.fixed]
        self._renamed = {symbol(old): symbol(new) for old, new in exported.initials.items()}
        targets = {name for e in problem.experiments for period in e.periods for name in period.changes}
        initial = self._model.initial
        numbers = {name for name in self._model.parameters if name in initial and initial[name].is_number}
        self._plain = {symbol(name) for name in {*numbers, *self._stated} - targets - exported.initials.keys()}
        self.needs_v2 = needs_v2 or next(filter(None, map(self._beyond_v1, problem.experiments)), "")
        self.by_id: dict[str, Mapping[str, Expr]] = {}
        self.experiment_ids = [
            exported.free(e.id.replace(":", "__"), "condition_") if self.needs_v2 else e.id for e in problem.experiments
        ]
        self.ids = [
            self._as_v2(e, name) if self.needs_v2 else self._as_v1(e)
            for e, name in zip(problem.experiments, self.experiment_ids, strict=True)
        ]

    def _fresh(self, period: Period) -> dict[str, Expr]:
        """Every value of a simulation that begins with this period, in terms of the parameter table."""
        values = self._model.initial_values(
            period.changes, self._stated, period.start if period.start > -math.inf else 0
        )
        return {name: e.xreplace(self._renamed) for name, e in values.items()}

    def _cells(self, period: Period) -> dict[str, Expr]:
        """A v1 condition. A cell keeps the user's word where every reader takes that in the same way."""
        unclear = [name for name, e in period.changes.items() if not e.is_number and e not in self._plain]
        fresh = self._fresh(period) if unclear else {}
        return dict(period.changes) | {name: fresh[name] for name in unclear}

    def _beyond_v1(self, experiment: Experiment) -> str:
        if [(period.start, period.renews_constants) for period in experiment.periods] not in _V1_SHAPES:
            return f"the timing of experiment '{experiment.id}'"
        for period in experiment.periods:
            for name, e in self._cells(period).items():
                if not (e.is_number or e.is_Symbol):
                    return f"the formula for '{name}' in experiment '{experiment.id}'"
        return ""

    def _as_v1(self, experiment: Experiment) -> list[str]:
        """Conditions keep their ids, so that experiments do, and a shared pre-equilibration stays shared."""
        before, _, after = experiment.id.rpartition(":")
        ids = []
        for period in experiment.periods:
            name = after if period.start == 0 else (before or f"before_{after}")
            cells = self._cells(period)
            while self.by_id.setdefault(name, cells) != cells:
                name += "_"
            ids.append(name)
        return ids

    def _as_v2(self, experiment: Experiment, name: str) -> list[str]:
        """In v2, a first period may refer to the parameter table only, and a value stays until it is changed."""
        carried = self._model.volumes.keys() | self._model.rates.keys()
        held: dict[str, Expr] = {}
        ids = []
        for k, period in enumerate(experiment.periods):
            changes = dict(period.changes)
            if k == 0 or period.renews_constants:
                fresh = self._fresh(period)
                renewed = [n for n in held if n not in carried and held[n] != fresh[n]]
                changes, held = {n: fresh[n] for n in [*changes, *renewed]}, fresh
            else:
                held |= dict.fromkeys(changes)
            ids.append(self._exported.free(f"{name}_period{k}", "condition_") if changes else "")
            if changes:
                self.by_id[ids[-1]] = changes
        return ids
