"""NumPy's warnings about overflow and 0 / 0, which would mean nothing to a user.

Where such a value is expected, the code says so with an `np.errstate` of its own. Around whole jobs and tasks there is
this net as well, which the tests take away, so that one which nobody expected fails them.
"""

from typing import Any

import numpy as np

REPORTED = False


def unreported() -> Any:
    return np.errstate(all="warn" if REPORTED else "ignore", under="ignore")
