"""The errors that rarenet raises on purpose. The command line turns each into exit status 2."""

import re
from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The input was refused. The message names the field, the cause and the fix."""

    @property
    def cause(self) -> str:
        """The message without its field and its fix."""
        return re.split(r"(?<=\.) (?=[A-Z])", str(self).split(": ", 1)[-1])[0]


class NotApplicable(InputError):
    """A method, formula or claim needs a hypothesis that this model does not meet."""


class TooLarge(InputError):
    """The computation would pass a stated limit, so it was not started."""


def suggest(word: object, choices: Iterable[str]) -> str:
    """The fix for an unknown name: the nearest choice, or else all of them."""
    by_fold = {choice.casefold(): choice for choice in choices}
    close = get_close_matches(str(word).casefold(), by_fold, n=1)
    if close:
        return f"Did you mean '{by_fold[close[0]]}'?"
    names = list(by_fold.values())
    return f"Use one of: {', '.join(names[:20])}{', ...' if len(names) > 20 else ''}."


def brief(value: object) -> str:
    """A value as a message quotes it, cut to a readable length."""
    if isinstance(value, int) and value.bit_length() > 200:
        return "a huge number"
    text = repr(value) if isinstance(value, str) else str(value)
    return text if len(text) <= 60 else text[:57] + "..."
