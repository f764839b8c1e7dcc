"""The smooth equations alone, as SBML with numbered ids, for a back end to compile.

It holds no name, value or observable of the user's. So no id can clash or reach the C++ code, and new
data, conditions or parameter values need no new compile.

Neither back end can stop at a root. So where roots are watched, an event freezes all states, a clock among them,
when one leaves its window, and notes which it was.
"""

import numpy as np

from ..formats.sbml.mathml import to_mathml
from ..problem.formulas import TIME, Expr, names_in, symbol
from ..problem.model import Model, clocks
from ..problem.problem import Floats
from .integrator import Crossing, Start
from .switches import Switches

_WIDE_OPEN = 1e100  # a window's edge that no root reaches, and whose products do not overflow


class Equations:
    """The ids are `state_N`, `constant_N`, and `setting_N` for what is never differentiated by: modes and windows.

    One more parameter, `unused`, carries the sensitivities to initial values.
    """

    def __init__(self, model: Model, switches: Switches) -> None:
        rates, roots = list(model.dynamics.rates.values()), [switches.all[i].root for i in switches.watched]
        used = names_in([*rates, *roots])
        self.source, self.size, self.watched, self.values = model.source, len(rates), len(roots), len(model.values)
        self.watchers = np.array([1, 0, 0] if roots else [], dtype=int)  # the start of `running`, `clock` and `crossed`
        self.forced = any(e.has(TIME, *map(symbol, clocks(model.dynamics.rates))) for e in (*rates, *roots))
        self.constants = np.array([model.values.index(n) for n in model.constants if n in used], dtype=int)
        self.modes = np.array([i for i, switch in enumerate(switches.all) if switch.mode in used], dtype=int)
        states, settings = list(map(symbol, model.states)), [symbol(switches.all[i].mode) for i in self.modes]
        events: list[tuple[Expr, dict[Expr, Expr]]] = []
        if roots:
            running, clock, crossed, origin = (symbol(f"<{n}>") for n in ("running", "clock", "crossed", "origin"))
            states += [running, clock, crossed]
            rates = [*(running * rate for rate in rates), 0 * running, running, 0 * running]
            settings.append(origin)
            for i, root in enumerate(root.xreplace({TIME: origin + clock}) for root in roots):
                settings += [low := symbol(f"<low {i}>"), high := symbol(f"<high {i}>")]
                for code, trigger in ((2 * i, root < low), (2 * i + 1, root > high)):
                    events.append((trigger, {running: 0 * running, crossed: code + 0 * running}))
        groups = {"state": states, "constant": [symbol(model.values[i]) for i in self.constants], "setting": settings}
        ids = {s: f"{kind}_{i}" for kind, symbols in groups.items() for i, s in enumerate(symbols)}
        self.sbml = _document(ids, dict(zip(states, rates, strict=True)), events)

    def inputs(self, start: Start, windows: Floats | None) -> tuple[Floats, Floats, Floats]:
        """The values of the states, the constants and the settings."""
        values = start.state.values
        states, constants, settings = values[: self.size], values[self.constants], start.modes[self.modes]
        if not self.watched:
            return states, constants, settings
        windows = np.tile([-np.inf, np.inf], self.watched) if windows is None else windows.ravel()
        edges = np.clip(windows, -_WIDE_OPEN, _WIDE_OPEN)
        return np.append(states, self.watchers), constants, np.concatenate([settings, [start.time], edges])

    def crossing(self, start: Start, states: Floats) -> Crossing | None:
        """From the states at the end of a watched solve."""
        running, clock, crossed = states[self.size :]
        root, upward = divmod(round(crossed), 2)
        return None if running > 0.5 else Crossing(start.time + clock, root, bool(upward))


def _document(ids: dict[Expr, str], rates: dict[Expr, Expr], events: list[tuple[Expr, dict[Expr, Expr]]]) -> str:
    parameters = [f'<parameter id="{i}" value="1" constant="{str(s not in rates).lower()}"/>' for s, i in ids.items()]
    lists = {
        "Parameters": [*parameters, '<parameter id="unused" value="1" constant="true"/>'],
        "Rules": [f'<rateRule variable="{ids[s]}">{to_mathml(rate, ids)}</rateRule>' for s, rate in rates.items()],
        "Events": [
            f'<event id="event_{i}" useValuesFromTriggerTime="false">'
            f'<trigger initialValue="true" persistent="true">{to_mathml(trigger, ids)}</trigger>'
            + "<listOfEventAssignments>"
            + "".join(
                f'<eventAssignment variable="{ids[s]}">{to_mathml(e, ids)}</eventAssignment>'
                for s, e in effects.items()
            )
            + "</listOfEventAssignments></event>"
            for i, (trigger, effects) in enumerate(events)
        ],
    }
    body = "\n".join(
        f"<listOf{kind}>\n" + "\n".join(items) + f"\n</listOf{kind}>" for kind, items in lists.items() if items
    )
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">\n'
        f'<model id="equations">\n{body}\n</model>\n</sbml>\n'
    )
