"""What one run of the weight windows found."""

from dataclasses import dataclass, field

import numpy as np

from ..engine.coverage import Excursion, LogShares


@dataclass(frozen=True, eq=False)
class Finding:
    """Its estimate, and paths that carry the given shares of that.

    It `is_comparable` if it answers the very question. If not, only the shares mean something.
    """

    effort: float
    log_value: float
    paths: list[Excursion]
    shares: np.ndarray
    is_comparable: bool
    _weighed: dict[LogShares, np.ndarray] = field(default_factory=dict, init=False)

    def weighed(self, log_shares: LogShares) -> np.ndarray:
        """What a method says of these paths. That is dear, and asked before and after its run."""
        if log_shares not in self._weighed:
            self._weighed[log_shares] = log_shares(self.paths) if self.paths else np.zeros(0)
        return self._weighed[log_shares]
