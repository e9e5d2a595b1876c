"""The example models that ship with the package."""

from functools import cache
from pathlib import Path
from typing import overload

from ..errors import InputError, suggest

_EXAMPLES = Path(__file__).parents[2] / "examples"


@overload
def examples() -> dict[str, str]: ...
@overload
def examples(name: str) -> str: ...
def examples(name: str | None = None) -> dict[str, str] | str:
    """The models that come with rarenet. `load` takes their names.

    Parameters
    ----------
    name
        Of one example.

    Returns
    -------
    The text of its file. Without a name, a line about each example, by name.

    Examples
    --------
    >>> "feedback" in rn.examples()
    True
    """
    texts = _texts()
    if name is None:
        return {stem: text.splitlines()[0].lstrip("# ") for stem, text in sorted(texts.items())}
    if name not in texts:
        raise InputError(
            field="example", cause=f"there is none named '{name}'.", fix=suggest(name, texts)
        )
    return texts[name]


@cache
def _texts() -> dict[str, str]:
    return {path.stem: path.read_text("utf-8") for path in sorted(_EXAMPLES.glob("*.toml"))}
