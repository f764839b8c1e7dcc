import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, settings
from support import sbml

import cuqdyn_sbml as cq
from cuqdyn_sbml import arithmetic

arithmetic.REPORTED = True

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    max_examples=60,
    deadline=None,
    suppress_health_check=list(HealthCheck),
    phases=[Phase.explicit, Phase.generate],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def cascade_model(tmp_path_factory):
    """x1 -> x2 ->, with names that differ from the ids. It has cascade2's equations, so it shares that compile."""

    def name(model):
        model.getSpecies("x1").setName("Substrate")
        model.getSpecies("x2").setName("Product \u00b5")

    return sbml(
        tmp_path_factory.mktemp("cascade") / "cascade.xml",
        species={"x1": 10, "x2": 0},
        parameters={"k1": 0.35, "k2": 0.12},
        reactions=[("x1 -> x2", "cell * k1 * x1"), ("x2 ->", "cell * k2 * x2")],
        edit=name,
    )


@pytest.fixture(scope="session")
def cascade_data():
    time = np.arange(1.0, 21.0)
    exact = 10 * 0.35 / (0.12 - 0.35) * (np.exp(-0.35 * time) - np.exp(-0.12 * time))
    return pd.DataFrame({"time": time, "x2": (exact + np.random.default_rng(1).normal(0, 0.2, len(time))).round(4)})


@pytest.fixture(scope="session")
def cascade3_result():
    return cq.run(cq.load("cascade3"), residuals="independent")
