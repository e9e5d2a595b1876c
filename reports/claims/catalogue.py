"""The catalogue of the papers' claims."""

from collections.abc import Callable

from .claim import Claim, Test

CATALOGUE: dict[str, Claim] = {}


def claim(name: str, source: str, model: str) -> Callable[[Test], Test]:
    """Add a test to the catalogue. Its docstring is the claim's statement."""

    def add(test: Test) -> Test:
        statement = " ".join((test.__doc__ or "").split())
        CATALOGUE[name] = Claim(name, statement, test, model, source)
        return test

    return add
