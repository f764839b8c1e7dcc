"""Steady states, by integrating until nothing changes any more. That needs no conservation laws."""

import copy

import numpy as np

from ..problem.problem import Floats
from .integrator import SolveFailed, State
from .trajectory import Trajectory

_CHANGE = 1e-7  # of a state over a tenfold time, relative: less counts as none
_TANGENT_CHANGE = 1e-5  # likewise, for its derivatives, which are integrated less exactly
_TANGENT_FLOOR = 100  # times a state's absolute floor
_SLOW_CHANGE = 1e-5  # of a state's peak: enough, if the solver cannot follow the approach any further
_DECADES = 16
_NEVER = 0.999e9  # a switch this late, and
_NEVER_HORIZONS = 1e3  # this many horizons away, is a way of saying that it does not happen
_MOST_SWITCHES = 200  # that come later than the state has settled
_EVEN_STEPS = np.array([1.0, 4.0, 7.0, 10.0])


def _moves_evenly(values: Floats) -> bool:
    """Whether a state moves by equal steps at even times: the start of a change too slow to show otherwise."""
    steps = np.diff(values, axis=0)
    even = np.ptp(steps, axis=0) < 0.01 * np.abs(steps[0])
    return bool((even & (np.abs(steps[0]) > 1e3 * np.finfo(float).eps * np.abs(values[0]))).any())


def _still_changes(path: State, theta: Floats, floor: Floats | float) -> bool:
    """Whether a state or one of its tangents changes along the path by more than it may, plus `floor`."""
    size = np.abs(path.values[-1])
    if (np.abs(path.values[-1] - path.values[0]) > _CHANGE * size + floor).any():
        return True
    if path.tangents is None:
        return False
    last = np.abs(path.tangents[-1])
    by_share = np.where(
        theta[:, None] != 0, (size + _TANGENT_FLOOR * floor / _TANGENT_CHANGE) / np.abs(theta[:, None]), 0.0
    )
    allowed = _TANGENT_CHANGE * (last + np.where(theta[:, None] != 0, by_share, last.max(axis=1, keepdims=True)))
    return bool((np.abs(path.tangents[-1] - path.tangents[0]) > allowed).any())


def settle(trajectory: Trajectory, theta: Floats, horizon: float) -> Trajectory:
    """The trajectory, gone on to its steady state. Its tangents are by `theta`; `horizon` is a typical time."""
    origin, span, n = trajectory.time, 10 * horizon, trajectory.moving
    tolerance, trajectory.tolerance = trajectory.tolerance, trajectory.tolerance._replace(try_nonstiff=False)
    peak, nearly, decades = np.abs(trajectory.state.values[:n]), None, 0
    for _ in range(_DECADES + _MOST_SWITCHES):
        try:
            path = trajectory.follow(origin + span * _EVEN_STEPS)
        except SolveFailed:
            if nearly is None:
                raise
            break
        path = State(path.values[:, :n], None if path.tangents is None else path.tangents[:, :, :n])
        peak, span, decades = np.maximum(peak, np.abs(path.values).max(axis=0)), 10 * span, decades + 1
        pending = trajectory.next_switch(origin + max(_NEVER, _NEVER_HORIZONS * horizon))
        if pending < np.inf:
            trajectory.follow(np.array([pending]))
            origin, span, nearly, decades = pending, 10 * horizon, None, 0
        elif not _still_changes(path, theta, 10 * tolerance.absolute) and not _moves_evenly(path.values):
            nearly = trajectory
            break
        elif not _still_changes(path, theta, _SLOW_CHANGE * peak) and decades > 1:
            nearly = copy.copy(trajectory)
        if decades == _DECADES:
            break
    if nearly is None:
        raise SolveFailed("no steady state was reached")
    nearly.tolerance = tolerance
    return nearly
