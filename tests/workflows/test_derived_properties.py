"""Generated scenarios and formulas on one model with doses, events and a pre-equilibration, against SciPy."""

import itertools
from typing import NamedTuple

import numpy as np
import pytest
from scipy import integrate, optimize
from support import central_differences, petab, sbml, simulated

import cuqdyn_sbml as cq
from cuqdyn_sbml.formats.loading import with_predictions
from cuqdyn_sbml.simulators.simulator import Simulator

NOMINAL = {"ka": 1.5, "k": 0.2, "T": 3.0, "L": 9.0}
END = 12.0
GAUSS = np.polynomial.legendre.leggauss(30)


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    """gut -> x ->, with an input u. A dose comes at the time T, an infusion at 2 T, and x is halved on passing L."""
    folder = tmp_path_factory.mktemp("generated")
    sbml(
        folder / "m.xml",
        species={"gut": 0, "x": 0},
        parameters=NOMINAL | {"u": 0, "clearance": 0},
        initial={"clearance": "2 * k"},
        reactions=[
            ("gut -> x", "ka * gut"),
            ("-> x", "u + piecewise(30, time >= 2 * T && time < 2 * T + 0.05, 0)"),
            ("x ->", "clearance * x"),
        ],
        events=[("time >= T", {"gut": "gut + 12"}), ("x > L", {"x": "x / 2"})],
    )
    rows = [f"{name}|log10|0.01|100|{value}|1" for name, value in NOMINAL.items()]
    return cq.load(
        petab(
            folder,
            "m.xml",
            conditions="conditionId|u\nlow|0.5\nhigh|1",
            parameters="\n".join(["parameterId|parameterScale|lowerBound|upperBound|nominalValue|estimate", *rows]),
            observables="observableId|observableFormula|noiseFormula\ny|x|0.1",
            measurements="observableId|preequilibrationConditionId|simulationConditionId|time|measurement\n"
            "y|low|high|1|2",
        )
    )


class Case(NamedTuple):
    theta: np.ndarray
    x_factor: float
    k_factor: float
    doses: list[float]  # their times
    window: tuple[float, float]
    level: float

    @classmethod
    def draw(cls, seed):
        random = np.random.default_rng(seed)
        theta = np.array(list(NOMINAL.values())) * random.uniform(0.8, 1.25, 4)
        doses, start = random.uniform(0.5, 11, random.integers(1, 4)).tolist(), random.uniform(0, 8)
        window = start, start + 10 ** random.uniform(-3, 0.5)
        return cls(theta, random.uniform(0.5, 2), random.uniform(0.7, 2), doses, window, random.uniform(2.5, 6))

    @property
    def changes(self):
        return [f"x={self.x_factor}*x", f"k={self.k_factor}*k", *(f"gut=gut+5@{time}" for time in self.doses)]

    @property
    def curves(self):
        """By formula: the same in NumPy, of the time and x."""
        (a, b), level = self.window, self.level
        return {
            "x": lambda t, x: x,
            f"piecewise(x, time >= {a} && time < {b}, 0)": lambda t, x: x * ((t >= a) & (t < b)),
            f"piecewise(1, x > {level}, 0)": lambda t, x: 1.0 * (x > level),
            f"abs(x - {level})": lambda t, x: np.abs(x - level),
            f"min(x, {level}) * time": lambda t, x: np.minimum(x, level) * t,
            f"floor(x / {level})": lambda t, x: np.floor(x / level),
        }

    @property
    def formulas(self):
        window = list(self.curves)[1]
        a, b = self.window
        return [
            f"auc({window})",
            f"peak({window})",
            f"peak_time({window})",
            "peak(x)",
            *(f"auc({curve})" for curve in self.curves),
            *(f"{kind}(x, {a}, {b})" for kind in ("auc", "peak", "peak_time", "trough")),
            f"time_above(x, {self.level})",
            f"time_to(x, {self.level})",
            "time_to(x, 0.7 * peak(x))",
        ]


def legs(case, theta):
    """SciPy's solutions between the instants."""
    ka, k, when, limit = theta
    state, time, found = np.array([0, case.x_factor * 0.5 / (2 * k)]), 0.0, []

    def passes(_, y):
        return y[1] - limit

    passes.terminal, passes.direction = True, 1
    for stop in sorted([*case.doses, when, 2 * when, 2 * when + 0.05, END]):
        while time < stop:
            inflow = 31 if 2 * when <= time < 2 * when + 0.05 else 1
            leg = integrate.solve_ivp(
                lambda _, y, inflow=inflow: [-ka * y[0], ka * y[0] + inflow - 2 * k * case.k_factor * y[1]],
                (time, stop),
                state,
                "DOP853",
                dense_output=True,
                events=passes,
                max_step=0.25,
                rtol=1e-11,
                atol=1e-13,
            )
            found.append(leg)
            time, state = leg.t[-1], leg.y[:, -1] * [1, 0.5 if leg.status == 1 else 1]
        dose = (5 if stop in case.doses else 0) + (12 if stop == when else 0)
        state = state + np.array([dose, 0])
    return found


def first_time(case, theta, level):
    """x starts below every level, and jumps only down."""
    for leg in legs(case, theta):
        times = np.linspace(leg.t[0], leg.t[-1], 200)
        if len(above := np.flatnonzero(leg.sol(times)[1] >= level)):
            return optimize.brentq(lambda t, leg=leg: leg.sol(t)[1] - level, times[0], times[above[0]], xtol=1e-13)
    return END


def reference(case, theta):
    """Between the times at which x turns or crosses a level, every curve is smooth and x is monotone."""
    areas, tops, window_tops = np.zeros(len(case.curves)), [], []
    for leg in legs(case, theta):

        def x(t, leg=leg):
            return leg.sol(t)[1]

        def zeros(function, times):
            changes = np.flatnonzero(np.diff(np.sign(function(np.array(times)))))
            return [optimize.brentq(function, times[i], times[i + 1], xtol=1e-13) for i in changes]

        cuts = [leg.t[0], leg.t[-1]]
        cuts = sorted(cuts + zeros(lambda t, x=x: x(t + 1e-5) - x(t - 1e-5), cuts))
        cuts += [t for n in range(1, 6) for t in zeros(lambda t, x=x, n=n: x(t) - n * case.level, cuts)]
        cuts = sorted(cuts + [t for t in case.window if leg.t[0] < t < leg.t[-1]])
        for a, b in itertools.pairwise(cuts):
            times = a + (b - a) * (GAUSS[0] + 1) / 2
            values = x(times)
            areas += [(b - a) / 2 * GAUSS[1] @ curve(times, values) for curve in case.curves.values()]
        tops += [(x(t), t) for t in cuts]
        window_tops += [(x(t), t) for t in cuts if case.window[0] <= t <= case.window[1]]
    highest = max(height for height, _ in window_tops)
    first = min(time for height, time in window_tops if height > highest - 1e-9)
    in_window = areas[1], highest, first
    times = [first_time(case, theta, level) for level in (case.level, 0.7 * max(tops)[0])]
    return np.array([*in_window, max(tops)[0], *areas, *in_window, min(window_tops)[0], areas[2], *times])


def ours(problem, case, changes, formulas, until=END, backend="amici"):
    derive = [f"d{i}={formula}" for i, formula in enumerate(formulas)]
    simulator = Simulator(with_predictions(problem, until, [f"new:{c}" for c in changes], derive), backend)
    values, slopes = simulated(simulator, case.theta, [until], [d.id for d in simulator.problem.derived], 1)
    return np.column_stack([values[0], slopes[0] * case.theta])


@pytest.mark.parametrize(("seed", "backend"), [*((seed, "amici") for seed in range(8)), (8, "roadrunner")])
def test_values_and_slopes_against_scipy(problem, seed, backend):
    case = Case.draw(seed)
    found = ours(problem, case, case.changes, case.formulas, backend=backend)
    np.testing.assert_allclose(found[:, 0], reference(case, case.theta), rtol=1e-6)
    slopes = central_differences(lambda factors: reference(case, case.theta * factors), np.ones(4), 1e-5)
    np.testing.assert_allclose(found[:, 1:] / found[:, :1], slopes / found[:, :1], rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("seed", range(10, 14))
def test_what_must_not_matter(problem, seed):
    case = Case.draw(seed)
    found = ours(problem, case, case.changes, case.formulas)
    alone = seed % len(case.formulas)
    np.testing.assert_allclose(ours(problem, case, case.changes, [case.formulas[alone]])[0], found[alone], atol=1e-11)
    np.testing.assert_allclose(ours(problem, case, case.changes[::-1], case.formulas), found, atol=1e-11)
    later = ours(problem, case, case.changes, case.formulas[:3], until=1e5)
    np.testing.assert_allclose(later[:, 0], found[:3, 0], rtol=1e-6)
    np.testing.assert_allclose(later[:, 1:] / later[:, :1], found[:3, 1:] / found[:3, :1], rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("backend", ["amici", "roadrunner"])
def test_arrivals_at_an_event(problem, backend):
    """The gut jumps over a level at T, and x gets to L only to be halved."""
    case = Case.draw(0)._replace(theta=np.array([1.5, 0.2, 3.0, 6.0]), x_factor=1, k_factor=1, doses=[])
    found = ours(problem, case, case.changes, ["time_to(gut, 5)", "time_to(x, L)"], backend=backend)
    np.testing.assert_allclose(found[0], [3, 0, 0, 3, 0], atol=1e-8)

    def when(factors):
        return next(leg.t[-1] for leg in legs(case, case.theta * factors) if leg.status == 1)

    np.testing.assert_allclose(found[1], [when(np.ones(4)), *central_differences(when, np.ones(4), 1e-5)], atol=1e-4)
