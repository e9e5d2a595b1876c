"""The names of symbols in Python and in LaTeX. Different symbols always get different names."""

import keyword
import re
import unicodedata
from collections.abc import Collection, Iterable

import sympy
from sympy.printing.latex import translate

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda lamda mu nu xi omicron pi rho "
    "sigma tau upsilon phi chi psi omega"
)
_GREEK_WORDS = {*_GREEK.split(), *_GREEK.title().split(), "varepsilon", "vartheta", "varphi"}


def identifiers(
    symbols: Iterable[sympy.Symbol], taken: Collection[str], ascii_only: bool = False
) -> dict[sympy.Symbol, str]:
    """A name that Python accepts as it is stays. The others get underscores until they are free."""
    wanted = {symbol: _identifier(symbol.name, ascii_only) for symbol in symbols}
    names: dict[sympy.Symbol, str] = {}
    used = {*taken, *keyword.kwlist}
    for symbol in sorted(wanted, key=lambda s: (wanted[s] != s.name or s.name in used, s.name)):
        name = wanted[symbol]
        while name in used:
            name += "_"
        names[symbol] = name
        used.add(name)
    return names


def _identifier(name: str, ascii_only: bool) -> str:
    name = unicodedata.normalize("NFKC", name)  # as Python does: to it, the micro sign is mu
    name = "".join(letter if f"x{letter}".isidentifier() else "_" for letter in name)
    if ascii_only:
        name = "".join(map(_in_ascii, name))
    return name if name.isidentifier() else f"x_{name}"


def _in_ascii(letter: str) -> str:
    bare = unicodedata.normalize("NFD", letter)[0]
    return bare if bare.isascii() else _greek_word(bare) or f"u{ord(letter):04x}"


def _greek_word(letter: str) -> str | None:
    match = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, ""))
    word = match and match[2].lower().replace("lamda", "lambda")
    if not match or word not in _GREEK_WORDS:
        return None
    return word if match[1] == "SMALL" else word.title()


def latex_names(symbols: Iterable[sympy.Symbol]) -> dict[sympy.Symbol, str]:
    """Greek letters by their commands, and words upright. Look-alikes get primes."""
    names: dict[sympy.Symbol, str] = {}
    for symbol in sorted(set(symbols), key=lambda s: (s.name.endswith("_"), s.name)):
        name = _latex_name(symbol.name)
        while name in names.values():
            name += "'"
        names[symbol] = name
    return names


def _latex_name(name: str) -> str:
    """What follows an underscore is a subscript, and so are digits at the end. "star" is one,
    and "bar" is a bar."""
    parts = re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", name)) or ["x"]
    if numbered := re.fullmatch(r"(\D+)([0-9]+)", parts[0]):
        parts[:1] = numbered.groups()
    head = _latex_word(parts[0])
    if parts[1:2] == ["bar"]:
        head = rf"\bar{{{head}}}"
        del parts[1]
    subscripts = ["*" if part == "star" else _latex_word(part) for part in parts[1:]]
    return f"{head}_{{{','.join(subscripts)}}}" if subscripts else head


def _latex_word(word: str) -> str:
    if word in _GREEK_WORDS:
        return translate(word)
    if word.isascii():
        return word if len(word) == 1 or word.isdigit() else rf"\mathrm{{{word}}}"
    if not any(map(_greek_word, word)):
        return rf"\text{{{word}}}"
    runs = re.findall(r"[\u0370-\u03ff]|[^\u0370-\u03ff]+", word)
    return " ".join(_latex_word(_greek_word(run[0]) or run) for run in runs)
