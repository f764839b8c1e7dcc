"""Commands as a user types them, with the result's real folder."""

import re
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

# A stored text cannot know its folder, which may be moved, so it says DIR. A variable may be called DIR too.
_PLACEHOLDER = re.compile(r"(--start|cuqdyn [a-z]+) DIR\b( added)?(, for this result's folder)?")


def quoted(folder: Path) -> str:
    """As one word for the shell, which does not look like an option."""
    text = str(folder)
    return shlex.quote(f"./{text}" if text.startswith("-") else text)


def with_folder(text: str, folder: Path) -> str:
    return _PLACEHOLDER.sub(lambda match: f"{match[1]} {quoted(folder)}{match[2] or ''}", text)


def options(stored_settings: Mapping[str, Any]) -> str:
    """Those that give these settings."""
    settings = dict(stored_settings)
    settings["level"] = [settings["level"], *settings.pop("inner_levels")]
    if not settings.pop("backtest", True):
        settings["no_backtest"] = True
    repeated = [(name, text) for name in ("scenario", "derive") for text in settings.pop(name, ())]
    words = []
    for name, value in (*settings.items(), *repeated):
        if value is None or value is False or value == []:
            continue
        words.append(f"--{name.replace('_', '-')}")
        if value is not True:
            words.append(",".join(map(str, value)) if isinstance(value, list) else str(value))
    return shlex.join(words)
