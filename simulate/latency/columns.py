"""The columns of a replication, for either estimator of the latency.

The first is the share of late jobs. Then comes that share at `CURVE` even times, the last of which
is the question's. Last, for each station, is the time that late jobs have spent there until then.
"""

from ...analytic.problems.latency import CURVE

FIRST_STATION = 1 + CURVE
