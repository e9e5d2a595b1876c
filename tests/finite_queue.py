"""The M/M/c/K queue in fractions, as a reference."""

from fractions import Fraction


def law(arrival, service, servers, places):
    weights = [Fraction(1)]
    for jobs in range(1, places + 1):
        weights.append(weights[-1] * Fraction(arrival) / (min(jobs, servers) * Fraction(service)))
    total = sum(weights)
    return [weight / total for weight in weights]


def loss(*queue):
    return law(*queue)[-1]


def mean_jobs(*queue):
    return sum(jobs * chance for jobs, chance in enumerate(law(*queue)))


def first_loss_rate(arrival, service, servers, places):
    """One over the mean time from empty to the first loss."""
    chances = law(arrival, service, servers, places)
    return 1 / sum(sum(chances[: n + 1]) / (arrival * chances[n]) for n in range(places + 1))


def loss_in_a_busy_period(arrival, service, servers, places):
    chances = law(arrival, service, servers, places)
    return 1 / sum(chances[0] / chance for chance in chances)
