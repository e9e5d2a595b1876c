"""Storm, with its default settings, on rarenet's PRISM export."""

import tempfile
import time
from pathlib import Path
from typing import Any

import stormpy

import rarenet as rn
from rarenet.analytic.models.prism import PROPERTY


def solve(network: Any, event: Any) -> tuple[float, float, int]:
    """Storm's value, its seconds to build and solve, and its number of states."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.prism"
        path.write_text(rn.export(network, event))
        program = stormpy.parse_prism_program(str(path))
    formulas = stormpy.parse_properties(PROPERTY, program)
    started = time.perf_counter()
    model = stormpy.build_model(program, formulas)
    value = stormpy.model_checking(model, formulas[0]).get_value(model.initial_states[0])
    return value, time.perf_counter() - started, model.nr_states
