"""What one run of the weight windows found."""

from typing import NamedTuple

import numpy as np

from ..engine.coverage import Excursion


class Finding(NamedTuple):
    """Its estimate, and paths that carry the given shares of that.

    It `is_comparable` if it answers the very question. If not, only the shares mean something.
    """

    effort: float
    log_value: float
    paths: list[Excursion]
    shares: np.ndarray
    is_comparable: bool
