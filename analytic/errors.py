"""The errors that rarenet raises on purpose. The command line turns each into exit status 2."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The input was refused.

    `field` is where the fault lies, such as "event.level", `cause` says what is wrong, and `fix`
    what to do about it. The message is the three in that order.

    Parameters
    ----------
    cause
        A sentence. Alone, it is the whole message.
    field, fix
        Empty where there is none to name.

    Examples
    --------
    >>> try:
    ...     rn.Overflow(level=0)
    ... except rn.InputError as error:
    ...     print(error.field, "|", error.cause, "|", error.fix)
    event.level | 0 is not allowed. | Give a whole number of at least 1.
    """

    field: str = ""
    cause: str = ""
    fix: str = ""

    def __init__(self, cause: str = "", *, field: str = "", fix: str = "") -> None:
        place = f"{field}: " if field else ""
        super().__init__(f"{place}{cause} {fix}".rstrip())
        self.field = field
        self.cause = cause
        self.fix = fix


class NotApplicable(InputError):
    """A method, formula or claim needs a hypothesis that this model does not meet.

    It takes the parameters of `InputError`. A claim of your own raises it to say that it does not
    apply, and `verify` then reports that in place of a verdict.

    Examples
    --------
    >>> try:
    ...     rn.estimate(*rn.load("several-servers"), "splitting")
    ... except rn.NotApplicable as error:
    ...     print(error.fix)
    Method reversal applies.
    """


class NoAnswer(NotApplicable):
    """No method can answer the question, as where a rate is negative."""


class Unreachable(NoAnswer):
    """The target cannot be reached, so its probability is 0."""


def unreachable_target(proviso: str = "") -> Unreachable:
    return Unreachable(
        field="event",
        cause=f"no path from the start reaches the target{proviso}.",
        fix="Lower the level, or check the rates and the conditions.",
    )


class TooLarge(InputError):
    """The computation would pass a stated limit, so it was not started.

    It takes the parameters of `InputError`.

    Examples
    --------
    >>> network, event = rn.load("tandem-4", level=5000)
    >>> try:
    ...     result = rn.exact(network, event)
    ... except rn.TooLarge:
    ...     result = rn.estimate(network, event, seed=1)
    >>> result.method
    'reversal'
    """


class SystemTooLarge(TooLarge):
    """The exact solver has no room for a linear system, so the way on is simulation."""


class ReadingNote(UserWarning):
    """How input was understood, where that took more than its plain form. It is no fault."""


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


def capitalised(text: str) -> str:
    """With a capital first letter, and the rest as it is."""
    return text[:1].upper() + text[1:]
