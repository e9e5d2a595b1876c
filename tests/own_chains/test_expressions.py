"""The text of rates and conditions, against Python's own reading of it."""

import math
import re
from contextlib import suppress
from fractions import Fraction

import numpy as np
import pytest
import sympy

import rarenet as rn
from rarenet.analytic.chain import forms
from rarenet.analytic.chain.chain import Chain, Transition, Variable
from rarenet.analytic.chain.conditions import distance, simplified
from rarenet.analytic.chain.expressions import Fault, state_symbol, tabulate
from rarenet.analytic.chain.interpreter import EVERY_VARIABLE, run
from rarenet.analytic.chain.intervals import bounds
from rarenet.analytic.chain.row_arrays import row_arrays
from rarenet.analytic.models.expression_text import read_expression, text_of

NAMES = {"a": state_symbol(0), "b": state_symbol(1)}
VARIABLES = [Variable("a", 4), Variable("b", 3)]
STATES = np.array(list(np.ndindex(5, 4)))


def number(rng, depth):
    if depth == 0 or rng.random() < 0.2:
        return str(rng.choice(["a", "b", "a", "b", "1", "2", "3", "0.1", "0.7"]))
    x, y, test = number(rng, depth - 1), number(rng, depth - 1), condition(rng, depth - 1)
    shapes = [f"{x} + {y}", f"{x} - {y}", f"{x}*{y}", f"({x})/(1 + abs({y}))", f"-{x}", f"({x})**2"]
    shapes += [f"min({x}, {y})", f"max({x}, {y}, 1)", f"floor({x})", f"({x} if {test} else {y})"]
    return str(rng.choice(shapes))


def condition(rng, depth):
    if depth <= 0 or rng.random() < 0.5:
        sign = rng.choice(["<", "<=", "==", "!=", ">=", ">"])
        return f"{number(rng, max(depth, 0))} {sign} {number(rng, 0)}"
    x, y = condition(rng, depth - 1), condition(rng, depth - 1)
    return str(rng.choice([f"{x} and {y}", f"{x} or {y}", f"not {x}", f"({x} or {y})"]))


def by_python(text):
    exact = re.sub(r"\d+\.?\d*", lambda digits: f"F('{digits[0]}')", text)
    known = {"F": Fraction, "floor": lambda x: Fraction(math.floor(x))}
    return [eval(exact, known, {"a": Fraction(a), "b": Fraction(b)}) for a, b in STATES.tolist()]


def exactly(expression):
    return tabulate(expression, STATES).array(lambda x: Fraction(str(x))).tolist()


@pytest.mark.parametrize("seed", range(8))
def test_random_numbers(seed):
    rng = np.random.default_rng(seed)
    for _ in range(15):
        text = number(rng, 3)
        value, truth = read_expression(text, "rate", NAMES, {}), by_python(text)
        assert exactly(value) == truth, text
        plain = read_expression(text, "rate", {x: sympy.Symbol(x) for x in NAMES}, {})
        assert exactly(read_expression(text_of(plain), "rate", NAMES, {})) == truth, text
        low, high = bounds(value, forms.box_of(VARIABLES))
        assert low <= min(truth) and max(truth) <= high, text
        code = row_arrays(Chain(VARIABLES, [Transition("", 1, {}, factor=abs(value))])).code
        in_doubles = [run(code, 0, state, EVERY_VARIABLE) for state in STATES]
        assert in_doubles == pytest.approx(list(map(abs, truth)), abs=1e-9), text


@pytest.mark.parametrize("seed", range(8))
def test_random_conditions(seed):
    rng = np.random.default_rng(seed)
    box = forms.box_of(VARIABLES)
    for _ in range(15):
        text = condition(rng, 2)
        plain = simplified(read_expression(text, "when", NAMES, {}, as_condition=True), box)
        assert exactly(plain) == by_python(text), text
        assert [x == 0 for x in exactly(distance(plain, box))] == by_python(text), text


def test_fuzzed_text_is_read_or_refused():
    rng = np.random.default_rng(0)
    words = ["a", "b", "c", "0", "1", "1e400", "2.", " ", "`", "`a`", ",", "%", "(", ")", "(", ")"]
    words += [
        *"+-*/^<>=&|!?:.[]'\\;λ",
        "**",
        " if ",
        " else ",
        " and ",
        "not ",
        "min(",
        "log(",
        "exp(",
    ]
    read = 0
    for _ in range(3000):
        text = "".join(rng.choice(words, rng.integers(1, 7)))
        with suppress(rn.InputError, Fault):
            tabulate(read_expression(text, "rate", NAMES, {}), STATES)
            read += 1
    assert 50 < read < 2000


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a +* b", "unexpected '*', at column 4"),
        ("2a", "unexpected 'a', at column 2"),
        ("min(a, b", "ends too soon"),
        ("1 + bb", "unknown name 'bb', at column 5. Did you mean 'b'?"),
        ("sin(a)", "unknown function 'sin'"),
        ("exp(a, b)", "wrong number of arguments"),
        ("0,5*a", "decimal point"),
        ("1 if a else 2", "number in place of a condition, at column 6"),
        ("1/0", "no real value"),
        ("9**9**9", "more than 1000 digits"),
        ("-" * 5000 + "a", "nests more than"),
        ("__import__('os').getcwd()", "unexpected"),
    ],
)
def test_bad_text_is_refused_with_its_place(text, words):
    with pytest.raises(rn.InputError, match=re.escape(words)) as caught:
        rn.MarkovChain(
            {"a": 3, "b": 3}, [rn.Transition(1, {"a": 1}), rn.Transition(text, {"b": 1})]
        )
    assert caught.value.field == "chain.transition[2].rate"


@pytest.mark.parametrize(
    "text", ["a = 1 && !(b > 2)", "a == 1 & b ≤ 2", "0 < a < 2 and b^2 <= 4", "`a`−1 == 0\nand b<3"]
)
def test_other_spellings(text):
    value = read_expression(text, "when", NAMES, {}, as_condition=True)
    assert exactly(value) == by_python("a == 1 and b <= 2")


def test_a_guard_may_protect_a_quotient():
    text = "1 if a + b > 0 and a/(a + b) >= 0.5 else 0"
    value = read_expression(text, "rate", NAMES, {})
    code = row_arrays(Chain(VARIABLES, [Transition("", 1, {}, factor=value)])).code
    assert exactly(value) == [run(code, 0, x, EVERY_VARIABLE) for x in STATES] == by_python(text)
