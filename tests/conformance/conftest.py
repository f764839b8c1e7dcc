"""Checks against other people's data, which the project does not ship."""

import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def reference():
    folder = os.environ.get("CUQDYN_REFERENCE_DATA")
    if not folder:
        pytest.skip("set CUQDYN_REFERENCE_DATA to the folder of outside data (see CONTRIBUTING.md)")
    return Path(folder)
