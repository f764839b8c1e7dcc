"""One curve over the course of an experiment, cut into pieces on which it is a polynomial; and its area.

The course's panels are cut wherever a root of the formula crosses a border, and further where the formula needs it.
The curve f can then jump only at the *joints* between pieces. A joint at the time t moves with the parameters by
dt: that of the event which happens there, or dt = -g_theta / g_t if a root g of the formula crosses. By Leibniz's rule,

    d area / dtheta = integral of df / dtheta  +  sum over the jumps of (f before - f after) dt.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ..problem.problem import Flags, Floats, Ints
from . import panels
from .course import RATE, SLOPES, VALUE, Course, noise_of, resolution
from .curves import Curve, Formula
from .integrator import Accuracy, SolveFailed
from .trajectory import SAME_INSTANT, Step

_MOST_ROUNDS = 16  # of cutting in four, which find a pulse of a billionth of its panel
_MOST_PIECES = 50_000  # some thousands of turns or jumps of the formula
_DEEP = 1e-3  # of a state's size in a panel: a smaller value has lost digits, and is integrated anew
_JUST_OUTSIDE = 1e-10  # of the time: far above rounding, and too short for anything to happen
_UNRESOLVED = 1e-4  # of the area: the most that may be in doubt when the cutting ends
MISS = 10  # times the resolution: the usual error of a whole leg, by which its end can miss a border
_GRADUAL = 1e-3  # of the time since its leg began: the pieces of an exponential decay are longer than this
_NARROW = 1e-3  # of its panel: a piece that is this short,
_TOWERING = 100  # and this many times as high as the curve's mean, may be at a pole


class Jump(NamedTuple):
    """One thing that happens at a joint."""

    fall: float  # of the curve; zero at a kink
    delay: Floats  # the derivatives of its time


class Pieces:
    """Piece i lies between the joints i and i + 1, so the first joint is the start and the last is the end."""

    def __init__(self, curve: Curve, course: Course) -> None:
        self.curve, self.course = curve, course
        self._of_panels = course.data[:, :, course.kept.searchsorted(curve.places)]
        self.edges, self._data = course.edges, self._of_panels
        self._panel: Ints = np.arange(len(self.edges))
        self._modes = np.zeros((len(self.edges), len(curve.roots)))
        self._rivals = self._modes.copy()  # the mode across the border, where a root is within the noise of it
        for k in range(len(curve.roots)):
            self._cut_at_crossings(k)
        self.values, self.rough = self._resolve(curve.formula)  # [piece, node, column], and by piece
        legs, modes = course.leg_of[self._panel], np.where(np.isnan(self._modes), np.inf, self._modes)
        self._new_leg = np.concatenate([[True], legs[1:] != legs[:-1], [True]])
        self._flips = np.concatenate([[bool(curve.roots)], (modes[1:] != modes[:-1]).any(axis=1), [False]])
        self.breaks: Flags = self._new_leg | self._flips  # by joint: whether the curve may jump or kink there

    def _evaluate(self, formula: Formula, pieces: slice = slice(None)) -> tuple[Floats, Floats]:
        times, modes = panels.node_times(self.edges[pieces]), self._modes[pieces, None]
        return formula(self._data[pieces], times, modes, self.course.theta, self.course.tolerance)

    def _interpolated(self, edges: Floats, panel: Ints) -> Floats:
        """The model's values at the nodes of parts of these panels. A constant stays exactly what it is."""
        course, own = self.course, self._of_panels[panel]
        left, right = course.edges[panel].T[:, :, None]
        weights = panels.weights(2 * (panels.node_times(edges) - left) / (right - left) - 1)
        changes = (own - own[:, :1]).reshape(*own.shape[:2], -1)
        data = own[:, :1] + (weights @ changes).reshape(own.shape)
        deep = (np.abs(data[..., VALUE]).min(axis=1) < _DEEP * np.abs(own[..., VALUE]).max(axis=1)).any(axis=1)
        for leg in np.unique(course.leg_of[panel[deep]]).tolist():
            rows = deep & (course.leg_of[panel] == leg)
            anew = course.in_columns(course.legs[leg].at_nodes(edges[rows]), self.curve.places)
            anew[..., RATE] = data[rows, :, :, RATE]
            data[rows] = anew
        return np.asarray(data)

    def _replace(self, parents: Ints, edges: Floats) -> None:
        """Put new pieces, in order, in the place of those that they are parts of."""
        whole = np.ones(len(self.edges), dtype=bool)
        whole[parents] = False
        origins = np.concatenate([np.flatnonzero(whole), parents])
        order = np.argsort(origins, kind="stable")
        self._data = np.concatenate([self._data[whole], self._interpolated(edges, self._panel[parents])])[order]
        self.edges = np.concatenate([self.edges[whole], edges])[order]
        self._panel, self._modes = self._panel[origins[order]], self._modes[origins[order]]
        self._rivals = self._rivals[origins[order]]

    def _resolve(self, formula: Formula) -> tuple[Floats, Flags]:
        """Cut until a formula is a polynomial on each piece. Returns it at the nodes, and where it still is none."""
        for round_ in itertools.count():
            found, noise = self._evaluate(formula)
            self.noise, widths = noise[:, panels.MIDDLE], self.edges[:, 1] - self.edges[:, 0]
            defined = np.isfinite(found[..., VALUE])
            sizes = np.where(defined, np.abs(found[..., VALUE]), 0.0)
            scales = np.maximum(sizes.max(axis=1), widths @ sizes[:, panels.MIDDLE] / self.course.span)
            allowed = resolution(self.course.tolerance) * scales + self.noise
            rough = panels.errors(found[..., :1])[:, 0] > allowed
            rough |= defined.any(axis=1) & ~defined.all(axis=1)
            cut = np.flatnonzero(rough & panels.can_be_cut(self.edges))
            if not len(cut) or round_ == _MOST_ROUNDS or len(self.edges) + 3 * len(cut) > _MOST_PIECES:
                break
            self._replace(cut.repeat(4), panels.parts(self.edges[cut], panels.QUARTERS))
        return found, rough

    def _cut_at_crossings(self, k: int) -> None:
        """Cut where root k crosses a border."""
        root = self.curve.roots[k]
        found, rough = self._resolve(root)
        if np.diff(self.edges[rough]).sum() > _UNRESOLVED * self.course.span:
            raise SolveFailed("a condition inside an area or a peak changes too often to follow")
        coefficients = found[..., VALUE] @ panels.TO_COEFFICIENTS.T
        reach = np.abs(coefficients[:, 1:]).sum(axis=1)  # the polynomial stays this near to its first coefficient
        lowest, highest = np.ceil(coefficients[:, 0] - reach), np.floor(coefficients[:, 0] + reach)
        if not self.curve.floor[k]:
            lowest, highest = np.maximum(lowest, 0), np.minimum(highest, 0)
        crossing = np.flatnonzero((lowest <= highest) & (np.ptp(found[..., VALUE], axis=1) > self.noise) & ~rough)
        if not (highest - lowest)[crossing].sum() < _MOST_PIECES:
            raise SolveFailed(f"a formula inside an area or a peak jumps more than {_MOST_PIECES:,} times")
        parents, edges = list[int](), list[tuple[float, float]]()
        for i in crossing.tolist():
            cuts = _cuts_at_borders(coefficients[i], range(int(lowest[i]), int(highest[i]) + 1), *self.edges[i])
            if len(cuts) > 2:
                parents += [i] * (len(cuts) - 1)
                edges += itertools.pairwise(cuts)
        if parents:
            self._replace(np.array(parents), np.array(edges))
        self._decide(k)

    def _decide(self, k: int) -> None:
        """Give each piece its mode k. That is by the root's mean, as at any one node it might just touch a border.

        Noise must not decide for a root that stays within it of a border. A state that dies away keeps its sign. A root
        that starts on the border, or runs into it and stops, is on it. Any other such root gets a rival mode.
        """
        found, noise = self._evaluate(self.curve.roots[k])
        roots, legs = found[..., VALUE], self.course.leg_of[self._panel]
        sides = np.where(np.isfinite(roots).all(axis=1), roots.mean(axis=1), roots[:, panels.MIDDLE])
        border = np.round(sides) if self.curve.floor[k] else np.zeros(len(sides))
        in_noise = self._in_noise(np.abs(roots - border[:, None]), np.abs(found[:, -1, RATE]), noise)
        undecided = in_noise & (roots != border[:, None]).any(axis=1)
        for first, stop in np.flatnonzero(np.diff(in_noise, prepend=False, append=False)).reshape(-1, 2).tolist():
            if not self._is_gradual(first):
                whole_legs = first + np.flatnonzero(~np.isin(legs[first:stop], legs[~in_noise]))
                sides[whole_legs], undecided[whole_legs] = border[whole_legs], False
                continue
            earlier = self.curve.mode(k, sides[:first][(legs[:first] == legs[first]) & ~in_noise[:first]])
            swings = (earlier == self.curve.mode(k, 2 * border[first] - sides[first - 1])).any()
            if not swings and self._root_without_remnants(k, first) == border[first]:
                kept = slice(first, self._first_change(first, stop))
                sides[kept], undecided[kept] = sides[first - 1], False
        across = border + np.where(sides < border, 0.5, -0.5)
        self._modes[:, k] = self.curve.mode(k, sides)
        self._rivals[:, k] = self.curve.mode(k, np.where(undecided, across, sides))

    def _in_noise(self, distances: Floats, speeds: Floats, noise: Floats) -> Flags:
        """By piece: whether a root's distance from a border is noise at all nodes. `speeds` are at the last node.

        A leg that ends as the root arrives at the border misses it a little, and that miss stays with the root.
        """
        legs, found = self.course.leg_of[self._panel], np.asarray((distances <= noise).all(axis=1))
        for last in np.flatnonzero(np.diff(legs)).tolist():
            miss = max(distances[last, -1], distances[last + 1, 0])
            length = self.edges[last, 1] - self.course.legs[legs[last]].start
            if miss <= MISS * resolution(self.course.tolerance) * length * speeds[last]:
                stays = (distances[last + 1 :] <= 2 * miss + noise[last + 1 :]).all(axis=1)
                found[last + 1 :] |= np.logical_and.accumulate(stays)
        return found

    def _is_gradual(self, piece: int) -> bool:
        """Whether what begins with this piece comes about within a leg, and on that leg's scale of time."""
        left, right = self.edges[piece]
        start = self.course.legs[self.course.leg_of[self._panel[piece]]].start
        return bool(left > start and right - left > _GRADUAL * (left - start))

    def _root_without_remnants(self, k: int, piece: int) -> float:
        """Root k on a piece, with zero for each state that is no more than the solver's noise."""
        values = self._data[piece, -1, :, VALUE]
        values = np.where(np.abs(values) <= noise_of(values, self.course.tolerance), 0.0, values)
        return self.curve.roots[k].value(values, self.edges[piece, 1], self._modes[piece], self.course.theta)

    def _first_change(self, first: int, stop: int) -> int:
        """The first piece after `first` at whose start the model sets a state that is noise; or else `stop`."""
        legs, read = self.course.leg_of[self._panel], self.curve.places
        for piece in (first + 1 + np.flatnonzero(np.diff(legs[first:stop]))).tolist():
            for before, after, _ in self.course.legs[legs[piece]].steps:
                remnants = np.abs(before[read]) <= noise_of(before[read], self.course.tolerance)
                if (remnants & (before[read] != after[read])).any():
                    return int(piece)
        return stop

    def time(self, joint: int) -> float:
        return float(self.edges[joint, 0] if joint < len(self.edges) else self.edges[-1, 1])

    def _steps(self, joint: int) -> tuple[Step, ...]:
        if joint == len(self.edges):
            return self.course.last_steps
        return self.course.legs[self.course.leg_of[self._panel[joint]]].steps if self._new_leg[joint] else ()

    def _roots(self, values: Floats, time: float, modes: Floats) -> Floats:
        return np.array([root.value(values, time, modes, self.course.theta) for root in self.curve.roots])

    def _modes_outside(self, joint: int, inside: Floats, outside: Floats) -> Floats:
        """The modes just before the start or just after the end, from the values on both sides of that joint."""
        time, modes = self.time(joint), self._modes[-1 if joint else 0].copy()
        shift = _JUST_OUTSIDE * max(abs(time), self.course.span)
        for k, before in enumerate(self._roots(inside, time, modes)):
            root = self.curve.roots[k].value(outside, time + (shift if joint else -shift), modes, self.course.theta)
            if root != before:
                modes[k] = self.curve.mode(k, root)
        return modes

    def _crossing_delay(self, k: int, joint: int) -> Floats:
        piece, node = (joint - 1, -1) if joint else (0, 0)
        root = self._evaluate(self.curve.roots[k], slice(piece, piece + 1))[0][0, node]
        delay = -root[SLOPES] / root[RATE]
        return np.asarray(np.where(np.isfinite(delay), delay, 0.0))

    def jumps(self, joint: int) -> list[Jump]:
        """What happens at a joint, in order: roots of the formula cross, and then the model takes its steps.

        A mode whose root is moved by one of those flips along with it, and not at a time of its own.
        """
        curve, time, theta = self.curve, self.time(joint), self.course.theta
        steps, last = self._steps(joint), len(self.edges)
        if steps:
            values, final = steps[0].before[curve.places], steps[-1].after[curve.places]
        else:
            values = final = self._data[joint - 1, -1, :, VALUE] if joint else self._data[0, 0, :, VALUE]
        modes = self._modes[joint - 1].copy() if joint else self._modes_outside(0, final, values)
        goal = self._modes[joint] if joint < last else self._modes_outside(last, values, final)
        roots = self._roots(values, time, modes)
        crossing = np.flatnonzero((modes != goal) & (roots == self._roots(final, time, goal))).tolist()
        causes = [([k], values, self._crossing_delay(k, joint)) for k in crossing]
        causes += [([], step.after[curve.places], self.course.slopes(step.delay)) for step in steps]
        height, found = curve.formula.value(values, time, modes, theta), []
        for flipped, after, delay in causes:
            modes[flipped] = goal[flipped]
            for k in np.flatnonzero(modes != goal).tolist():
                if k not in crossing and curve.roots[k].value(after, time, modes, theta) != roots[k]:
                    modes[k] = goal[k]
            previous, height = height, curve.formula.value(after, time, modes, theta)
            found.append(Jump(previous - height if math.isfinite(previous - height) else 0.0, delay))
        return found

    def delay(self, joint: int, noise: float) -> Floats:
        """The slopes of a joint's time. Of several things that happen there, the largest jump counts."""
        jumps, still = self.jumps(joint), np.zeros(self.course.width - 2)
        largest = max(jumps, key=lambda jump: abs(jump.fall), default=None)
        if largest is not None and abs(largest.fall) > noise:
            return largest.delay
        if largest is None or joint in (0, len(self.edges)):
            return still
        change = self.values[joint, 0] - self.values[joint - 1, -1]  # at a kink, both sides give the same height
        return min(
            (jump.delay for jump in jumps), key=lambda dt: float(np.abs(change[SLOPES] + change[RATE] * dt).sum())
        )

    def after_end(self) -> Floats:
        """[column]: the curve as it would go on, after all that happens at the very end. Its rate is not known."""
        course, last = self.course, len(self.edges)
        data = course.in_columns(course.last_state, self.curve.places)
        inside = course.last_steps[0].before[self.curve.places] if course.last_steps else data[:, VALUE]
        modes = self._modes_outside(last, inside, data[:, VALUE])
        return self.curve.formula(data, np.array(self.time(last)), modes, course.theta, course.tolerance)[0]

    def _unresolved_area(self, halves: Floats, whole: float) -> float:
        """What lies where the cutting gave up, or at a pole, where the solver's noise ended it."""
        sizes = np.abs(self.values[..., VALUE])
        narrow = 2 * halves < _NARROW * np.diff(self.course.edges[self._panel])[:, 0]
        towering = sizes.max(axis=1) > _TOWERING * whole / self.course.span
        errors = panels.errors(self.values[..., :1])[:, 0]
        return float(halves @ (self.rough * (sizes @ panels.AREAS) + (narrow & towering) * errors))

    def _undecided_area(self, halves: Floats) -> float:
        """The change of the area if noise had decided otherwise, as in `x >= 1` once x has crept up to 1."""
        undecided = (self._rivals != self._modes).any(axis=1) & ~np.isnan(self._modes).any(axis=1)
        if 2 * halves[undecided].sum() <= _UNRESOLVED * self.course.span:
            return 0.0
        times, course = panels.node_times(self.edges), self.course
        rival, noise = self.curve.formula(self._data, times, self._rivals[:, None], course.theta, course.tolerance)
        changes = np.abs(rival - self.values)[..., VALUE] - 2 * (noise + self.noise[:, None])
        return float(halves[undecided] @ np.fmax(changes[undecided], 0.0) @ panels.AREAS)

    def area(self) -> Floats:
        """The area, and then its derivatives.

        In the final solve it has no value if the solver's noise sets it. A refit keeps the value that it finds, since
        without one the interval would end there, and be too narrow.
        """
        halves = (self.edges[:, 1] - self.edges[:, 0]) / 2
        total = halves @ (panels.AREAS @ self.values)
        if self.course.tolerance.accuracy is Accuracy.FINAL:
            whole = float(halves @ np.abs(self.values[..., VALUE]) @ panels.AREAS)
            if self._unresolved_area(halves, whole) + self._undecided_area(halves) > _UNRESOLVED * whole:
                total[:] = np.nan
        if len(total) > 2 and (self.curve.roots or any(leg.steps for leg in self.course.legs)):
            for joint in np.flatnonzero(self.breaks[:-1]).tolist():
                if self._flips[joint] or any(s.delay is not None and s.delay.any() for s in self._steps(joint)):
                    total[SLOPES] += sum(jump.fall * jump.delay for jump in self.jumps(joint))
        return np.asarray(np.append(total[VALUE], total[SLOPES]))


def _cuts_at_borders(coefficients: Floats, borders: range, left: float, right: float) -> list[float]:
    """The edges of a piece, and between them the times at which a polynomial is on one of the borders."""
    places = [panels.zeros(np.append(coefficients[0] - border, coefficients[1:])) for border in borders]
    cuts, slack = [left], SAME_INSTANT * max(abs(left), abs(right))
    for time in np.sort(left + (np.concatenate(places) + 1) / 2 * (right - left)).tolist():
        if cuts[-1] + slack < time < right - slack:
            cuts.append(time)
    return [*cuts, right]
