import os
import signal
import textwrap
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# The tests run in one process per core, where more threads would only get in the way.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

# A shell starts a background job with Ctrl-C ignored, and some tests press it.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "quick",
    max_examples=25,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def public_data():
    """Other people's data sets, which are kept beside the checkout and never in it."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data sets are not beside this checkout")
    return folder


@pytest.fixture
def cli():
    """Run a command in this process; the result has exit_code, stdout and stderr."""
    from typer.testing import CliRunner

    from gedopt.cli._app import app

    return lambda *words: CliRunner().invoke(app, [str(word) for word in words])


@pytest.fixture
def plant_from(tmp_path):
    """Write a plant file and load it."""
    from gedopt import Flowsheet

    def load(text, name="plant.yaml"):
        (tmp_path / name).write_text(textwrap.dedent(text), encoding="utf-8")
        return Flowsheet.load(tmp_path / name)

    return load


@pytest.fixture(params=["dense", "sparse"])
def factorisation(request, monkeypatch):
    """Run a test on both factorisations, whatever the plant's size."""
    if request.param == "sparse":
        monkeypatch.setattr("gedopt.estimation._least_squares.direct.DENSE_WORK", -1)
