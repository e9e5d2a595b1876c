"""Names for the kinds of numbers that the package passes around."""

from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeAlias

import gmpy2
import mpmath
import numpy as np
import sympy

Entry: TypeAlias = int | float | Fraction | Decimal | str | sympy.Expr
"""A number as a user writes it: 0.1, "1/3", "1 - p" or a SymPy symbol."""

Entries: TypeAlias = Entry | Iterable[Entry]
"""A list, an array or a series of them. A lone number is a list of one."""

StationKey: TypeAlias = str | int
"""A station's name, or its number from 1."""

Routing: TypeAlias = Iterable[Entries] | Mapping[StationKey, Mapping[StationKey, Entry]]
"""A matrix by its rows, or a table {from: {to: share}}."""

Values: TypeAlias = Mapping[str, Entry]
"""Parameters by name, or cells such as "db.service"."""

Point: TypeAlias = dict[str, int | float | str]
"""The value that a sweep gave its key."""


Exact: TypeAlias = gmpy2.mpq | sympy.Expr
"""An exact rate: a fraction where every symbol has its value, and otherwise a SymPy expression."""

Number: TypeAlias = float | gmpy2.mpq | gmpy2.mpfr | sympy.Expr | np.ndarray
"""Anything with the arithmetic operators. Most formulas serve all of these alike."""

Precise: TypeAlias = mpmath.mpf
"""A real number of mpmath, which may have any number of digits and any exponent."""


Record: TypeAlias = dict[str, Any]
"""A JSON object. What each key holds is described with the command that prints it."""
