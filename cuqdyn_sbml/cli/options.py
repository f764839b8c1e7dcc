"""The groups of options that commands share."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any, TypeAlias, TypeVar

import typer

from ..errors import flag
from ..estimation.settings import Settings
from ..formats.input_options import INPUT_OPTIONS
from ..options import Option

Command = TypeVar("Command", bound=Callable[..., None])
Group: TypeAlias = dict[str, Option]


def _settings(*names: str) -> Group:
    return {name: Settings.options()[name] for name in names}


INPUT = INPUT_OPTIONS
SETTINGS = Settings.options()
SIMULATION = _settings("simulator", "seed")
PREDICTION = _settings("until", "scenario", "derive", "residuals")
PREDICTED_BANDS = _settings("level", "backtest", "time_limit")
START: Group = {
    "start": Option(
        str, "FILE", "Start from a pyPESTO result, a parameter table or an earlier result, instead of searching."
    )
}
WORKERS: Group = {
    "workers": Option(int, "N", "Default: one per core."),
    "scheduler": Option(str, "ADDRESS", "Run the tasks on this Dask cluster."),
}


def _parameter(name: str, option: Option) -> inspect.Parameter:
    flags = f"{flag(name)}/{flag('no_' + name)}" if option.text_type is bool else flag(name)
    declared = typer.Option(flags, metavar=option.word, help=option.help, show_default=False)
    annotation = Annotated[option.text_type | None, declared]  # type: ignore[name-defined]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def sharing(*groups: Group) -> Callable[[Command], Command]:
    """Give a command the options of these groups. It receives them in its ** parameter, None if not given."""

    def extend(command: Any) -> Any:
        own = [p for p in inspect.signature(command).parameters.values() if p.kind is not p.VAR_KEYWORD]
        options = {name: option for group in groups for name, option in group.items()}
        parameters = [*own, *(_parameter(name, option) for name, option in options.items())]
        command.__signature__ = inspect.Signature(parameters)
        command.__annotations__ = {p.name: p.annotation for p in parameters}
        return command

    return extend


def take_input_options(options: dict[str, Any]) -> dict[str, Any]:
    """Remove the INPUT group from a command's options, and give it as the arguments of `load`."""
    given = {name: options.pop(name) for name in INPUT}
    return {name: INPUT[name].read(name, text) for name, text in given.items() if text not in (None, [])}
