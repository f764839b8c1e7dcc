"""Options for a warning to advise, written so that they can be added to the user's command as they stand."""

import shlex
from collections.abc import Mapping

from ..problem.problem import Problem


def estimate_options(problem: Problem, wanted: Mapping[str, tuple[float, float] | None]) -> str:
    """To estimate these too, or within other bounds. Naming one holds those that are estimated by default."""
    named = dict.fromkeys(name for name in problem.by_default if name in problem.parameter_ids)
    named |= {problem.shared_id(name): bounds for name, bounds in wanted.items()}
    words = [name if bounds is None else f"{name}={bounds[0]:.6g}:{bounds[1]:.6g}" for name, bounds in named.items()]
    return " ".join(f"--estimate {shlex.quote(word)}" for word in words)
