"""The equations alone, as SBML with numbered ids, for AMICI to compile.

It holds no name, value or observable of the user's. So no id can clash or reach the C++ code, and new
data, conditions or parameter values need no new compile.
"""

from ..problems.formulas import Expr, names_in, symbol
from ..problems.mathml import to_mathml
from ..problems.model import Model


def dynamic_constants(model: Model) -> list[str]:
    """The constants that the equations use, in the order of the compiled model's parameters."""
    expressions = list(model.rates.values())
    for event in model.events:
        expressions += [event.trigger, *event.assignments.values(), *filter(None, [event.priority])]
    used = names_in(expressions)
    return [name for name in model.constants if name in used]


def canonical_sbml(model: Model) -> str:
    """One more parameter, which nothing uses, carries the sensitivities to initial values."""
    states = {symbol(name): f"state_{i}" for i, name in enumerate(model.states)}
    constants = {symbol(name): f"constant_{i}" for i, name in enumerate(dynamic_constants(model))}
    ids = states | constants

    def math(e: Expr) -> str:
        return to_mathml(e, ids)

    def flag(value: bool) -> str:
        return str(value).lower()

    parameters = [f'<parameter id="{i}" value="1" constant="false"/>' for i in states.values()]
    parameters += [f'<parameter id="{i}" value="1" constant="true"/>' for i in [*constants.values(), "unused"]]
    rules = [f'<rateRule variable="{ids[symbol(n)]}">{math(rate)}</rateRule>' for n, rate in model.rates.items()]
    events = [
        f'<event id="event_{i}" useValuesFromTriggerTime="{flag(event.values_from_trigger_time)}">'
        f'<trigger initialValue="true" persistent="{flag(event.persistent)}">{math(event.trigger)}</trigger>'
        + ("" if event.priority is None else f"<priority>{math(event.priority)}</priority>")
        + "<listOfEventAssignments>"
        + "".join(
            f'<eventAssignment variable="{ids[symbol(name)]}">{math(e)}</eventAssignment>'
            for name, e in event.assignments.items()
        )
        + "</listOfEventAssignments></event>"
        for i, event in enumerate(model.events)
        if event.assignments
    ]
    lists = {"Parameters": parameters, "Rules": rules, "Events": events}
    body = "\n".join(
        f"<listOf{kind}>\n" + "\n".join(items) + f"\n</listOf{kind}>" for kind, items in lists.items() if items
    )
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">\n'
        f'<model id="equations">\n{body}\n</model>\n</sbml>\n'
    )
