import gc

import matplotlib
import pytest
from hypothesis import HealthCheck, Phase, settings

from rarenet.cli.main import main

gc.set_threshold(50_000)  # with Python's own 700, searches for cycles take a third of the time
matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=15,
    phases=[Phase.explicit, Phase.generate],
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in an empty folder. Gives its exit status, its output and its errors."""
    monkeypatch.chdir(tmp_path)

    def run(command):
        status = 0
        try:
            main(command.split() if isinstance(command, str) else command)
        except SystemExit as ending:
            status = ending.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def no_numerical_factor(monkeypatch):
    """For many derivations that never look at `overflow_asymptote`, whose factor takes seconds."""
    monkeypatch.setattr("rarenet.analytic.exact.limit.leading_coefficient", lambda *_, **__: None)
