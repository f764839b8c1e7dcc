"""Where a new measurement would be censored."""

import numpy as np

from ..problem.problem import Floats, Points


def detection_limits(rows: Points, values: Floats, ranges: Floats, stated: Floats) -> Floats:
    """[lower or upper, row]: where a new measurement would be censored.

    That is at the limit of the observable's nearest censored row, in the same experiment if there is one, or else at
    the `stated` one; unless the row's own value shows that it was not.
    """
    limits, times = stated.copy(), np.minimum(rows.time, 1e300)
    for side, sign in enumerate((1, -1)):
        for output in np.unique(rows.output[np.isinf(ranges[side])]):
            own = np.flatnonzero(rows.output == output)
            marked = own[np.isinf(ranges[side, own])]
            kinds = np.column_stack([rows.experiment, times, ranges[1 - side]])[marked]
            marked = marked[np.unique(kinds, axis=0, return_index=True)[1]]
            for row in own.tolist():
                near = np.lexsort((np.abs(times[marked] - times[row]), rows.experiment[marked] != rows.experiment[row]))
                limits[side, row] = ranges[1 - side, row if np.isinf(ranges[side, row]) else marked[near[0]]]
        limits[side, sign * values < sign * limits[side]] = -sign * np.inf
    return limits
