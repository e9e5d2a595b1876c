"""A model in the PRISM language, and one property of it, as the tables of a model file.

Commands with the same action move together: one from each module that has the action, at the
product of their rates. A boolean is a variable from 0 to 1, and a constant with a number as its
value is a parameter.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from itertools import product
from typing import NamedTuple, cast

import sympy
from lark import Token, Tree

from ..aliases import Record, Values
from ..errors import InputError, TooLarge, brief, suggest
from ..models.evaluation import Evaluation, Node, Unfit, as_number, is_condition, within_limits
from ..models.expression_text import parsed, read_expression, text_of
from ..models.markov_chain import MAX_TRANSITIONS, Transition
from ..models.parameters import Parameters
from .prism_grammar import prism_parser

MAX_CHARACTERS = 2**20

_EXPORTED = re.compile(r"\s*// Property: (.*)")  # the first line of what `export` writes
_KNOWN_PROPERTIES = "Write P=? [F a], P=? [a U b], either with a bound such as F<=10, or S=? [a]."
_OTHER_PROPERTIES = {
    r"R\b": "a reward property, R,",
    r"T\b": "an expected time, T,",
    r"[PRS](min|max)\b": "a minimum or maximum, such as Pmax,",
    r"(filter|multi)\b": "a filter or a combination of properties",
    r"[PS]\s*[<>]": "a bound on a probability, as in P>0.5,",
    r"[AE]\s*\[": "a property of all paths or of some, A or E,",
    r"P\s*=\s*\?\s*\[\s*(G|X)\b": "the operator {0}",
    r"P.*[\s)\"](W|R)[\s(\"!<\[]": "the operator {0}",
    r"P.*\b[FU]\s*(>|=)": "a lower bound on the time",
}

_Renaming = Mapping[str, str]


class _Module(NamedTuple):
    """A copy of a module shares its `parts`, the variables and commands, and renames in them."""

    parts: list[Tree]
    renaming: _Renaming


class _Branch(NamedTuple):
    """One update of a command, with its guard and its rate."""

    when: sympy.Basic
    rate: sympy.Expr
    change: dict[str, sympy.Expr]
    line: int


def prism_tables(text: str, name: str, asked: str | None, constants: Values) -> Record:
    """`asked` is the property. `constants` replace or supply the values of the file's."""
    if len(text) > MAX_CHARACTERS:
        raise TooLarge(field=name, cause=f"it has more than {MAX_CHARACTERS:,} characters.")
    exported = _EXPORTED.match(text)
    asked = asked or (exported and exported[1])
    with _refusing(name, "it"):
        model = _Model(parsed(prism_parser(), text, "model"), constants, bool(exported))
        tables: Record = {"chain": model.chain()}
    if asked:
        with _refusing("property", brief(asked)):
            tables["event"] = model.event(_property(asked))
    if model.is_jump_chain and tables.get("event", {}).keys() & {"within", "long_run"}:
        raise InputError(field="property", cause="this export is a dtmc, which has no times.")
    return tables | {"parameters": Parameters(tuple(model.values.items()), model.fixed)}


@contextmanager
def _refusing(field: str, subject: str) -> Iterator[None]:
    try:
        yield
    except Unfit as error:
        line, column = error.line_and_column
        where = f", at line {line}, column {column}" if error.place else ""
        fix = error.fix or (_KNOWN_PROPERTIES if field == "property" else "Correct it.")
        raise InputError(field=field, cause=f"{subject} {error.words}{where}.", fix=fix) from None


def _property(text: str) -> Tree:
    try:
        return cast(Tree, parsed(prism_parser(), text, "property").children[-1])
    except Unfit:
        for pattern, words in _OTHER_PROPERTIES.items():
            if found := re.match(pattern, re.sub(r'^\s*("[^"]*"\s*:\s*)?', "", text)):
                cause = f"{words.format(*found.groups())} is not supported."
                raise InputError(field="property", cause=cause, fix=_KNOWN_PROPERTIES) from None
        raise


def _parts(tree: Node) -> list:
    return cast(Tree, tree).children


class _Model:
    """A name may be used before its definition, so each is evaluated when it is first needed."""

    def __init__(self, tree: Tree, constants: Values, is_export: bool) -> None:
        self.values: dict[sympy.Symbol, sympy.Expr] = {}  # of the parameters
        self.fixed: frozenset[sympy.Symbol] = frozenset()  # those in a range, a start or a time
        self._start: dict[str, sympy.Basic] = {}
        self._given = {str(name): value for name, value in constants.items()}
        self._definitions: dict[str, Tree] = {}
        self._meanings: dict[tuple[str, int], sympy.Basic | None] = {}
        self._evaluation = Evaluation(partial(self._meaning, {}), self.values)
        items = defaultdict(list)
        for item in tree.children:
            if isinstance(item, Tree):  # and so no block of rewards
                items[item.data].append(item)
        self.is_jump_chain = _is_jump_chain(items, is_export)

        self._modules = _modules([*items["module"], *items["copy"]])
        self._variables = [(_parts(one)[0], {}) for one in items["global"]]
        for parts, renaming in self._modules:
            self._variables += [(x, renaming) for x in parts if x.data == "variable"]
        for one in (*items["constant"], *items["formula"], *items["label"]):
            self._define(_parts(one)[one.data == "constant"], one, {})
        for one, renaming in self._variables:
            self._define(_parts(one)[0], one, renaming)

        known = {_parts(one)[1]: _parts(one)[2] for one in items["constant"]}
        for name in self._given.keys() - known.keys():
            fix = suggest(name, known) if known else "Leave it out."
            cause = f"the model has no constant '{name}'."
            raise InputError(field="parameters", cause=cause, fix=fix)
        for name in self._given:
            self._meaning({}, next(x for x in known if x == name))

    def _define(self, written: Token, definition: Tree, renaming: _Renaming) -> None:
        name = renaming.get(written, str(written))
        if name in self._definitions:
            raise Unfit(f"defines {name} twice", "Rename one.", written)
        self._definitions[name] = definition

    @contextmanager
    def _under(self, renaming: _Renaming) -> Iterator[Evaluation]:
        before = self._evaluation.meaning
        self._evaluation.meaning = partial(self._meaning, renaming)
        yield self._evaluation
        self._evaluation.meaning = before

    def _meaning(self, renaming: _Renaming, written: Token) -> sympy.Basic:
        """As in PRISM, a formula is written out before the names in it are replaced."""
        name = str(written)
        if name not in self._definitions or self._definitions[name].data != "formula":
            name, renaming = renaming.get(name, name), {}
        if name not in self._definitions:
            return self._built_in(name, written)
        key = name, id(renaming) if renaming else 0
        if key not in self._meanings:
            self._meanings[key] = None
            with self._under(renaming) as evaluation:
                self._meanings[key] = self._defined(name, evaluation)
        if (meaning := self._meanings[key]) is None:
            raise Unfit(f"defines {name} by itself", "Break the circle.", written)
        return meaning

    def _built_in(self, name: str, written: Token) -> sympy.Basic:
        """Only a property has these, and it is read after the chain."""
        if name == "N" and self._start:
            return sympy.Symbol(name)
        if name == '"init"' and self._start:
            return sympy.And(*(sympy.Eq(sympy.Symbol(x), at) for x, at in self._start.items()))
        raise Unfit(f"has the unknown name {name}", suggest(name, self._definitions), written)

    def _defined(self, name: str, evaluation: Evaluation) -> sympy.Basic:
        definition = self._definitions[name]
        if definition.data == "variable":
            symbol = sympy.Symbol(name)
            return symbol > 0 if _parts(definition)[1] == "bool" else symbol
        if definition.data != "constant":
            return evaluation.value(_parts(definition)[1])

        kind, written, expression = _parts(definition)
        if name in self._given:
            given = str(self._given[name])
            meaning = read_expression(given, f"parameters.{name}", {}, {}, kind == "bool")
        elif expression is None:
            raise Unfit(f"leaves the constant {name} open", f"Give --set {name}=…", written)
        else:
            meaning = evaluation.value(expression)
        value = self._constant(meaning, written)
        is_whole = kind in ("int", None)
        if (kind == "bool") != is_condition(value) or (is_whole and not value.is_Integer):
            words = f"gives the {kind or 'int'} {name} the value {text_of(value)}"
            raise Unfit(words, "Change its type or its value.", written)
        if not meaning.is_Rational:
            return value if is_condition(value) else meaning
        self.values[sympy.Symbol(name)] = value
        return sympy.Symbol(name)

    def _constant(self, meaning: sympy.Basic, place: Node) -> sympy.Basic:
        try:
            value = within_limits(sympy.S(meaning.xreplace(self.values)))
        except (TypeError, Unfit):
            raise Unfit("has a constant without a value", "Check its divisors.", place) from None
        if value.free_symbols:
            raise Unfit("has a variable in place of a constant", "Use constants.", place)
        return value

    def chain(self) -> Record:
        variables, start, whole = {}, {}, []
        for declared, renaming in self._variables:
            written, kind, initial = _parts(declared)
            name = renaming.get(written, str(written))
            if kind in ("double", "clock"):
                raise Unfit(f"has a variable of the type {kind}", "Use whole numbers.", written)
            with self._under(renaming) as evaluation:
                ends = [] if isinstance(kind, str) else list(map(evaluation.number, _parts(kind)))
                first = evaluation.number(initial) if initial else ends[0] if ends else sympy.S.Zero
            whole += [first, *ends]
            start[name], *ends = (self._constant(x, declared) for x in (first, *ends))
            variables[name] = ends or ([0, 1] if kind == "bool" else [-math.inf, math.inf])
        self.fixed |= sympy.Tuple(*whole).free_symbols
        transitions = list(self._transitions())
        self._start = start
        return {
            "variables": variables,
            "start": {name: x for name, x in start.items() if x != max(variables[name][0], 0)},
            "strict_ranges": True,
            "transition": transitions,
        }

    def _transitions(self) -> Iterator[Transition]:
        by_action: dict[str, dict[int, list[_Branch]]] = defaultdict(lambda: defaultdict(list))
        for number, (parts, renaming) in enumerate(self._modules):
            for command in (part for part in parts if part.data == "command"):
                action = _parts(command)[0]
                name = renaming.get(action, str(action)) if action else f" {number}"
                by_action[name][number] += self._branches(command, renaming)

        count = sum(math.prod(map(len, own.values())) for own in by_action.values())
        if count > MAX_TRANSITIONS:
            words = f"has more than {MAX_TRANSITIONS:,} transitions, once its modules are joined"
            raise Unfit(words, "Synchronise fewer commands.")
        for action, own in by_action.items():
            for together in product(*own.values()):
                change = {name: x for one in together for name, x in one.change.items()}
                if len(change) < sum(len(one.change) for one in together):
                    raise Unfit(f"updates a variable twice in the action {action}", "Keep one.")
                rate = sympy.Mul(*(one.rate for one in together))
                when = sympy.And(*(one.when for one in together))
                name = f"line {together[0].line}" if action.startswith(" ") else action
                change = {variable: x for variable, x in change.items() if x != 0}
                when = {sympy.true: None, sympy.false: "false"}.get(when, when)
                yield Transition(rate, change, when, name)

    def _branches(self, command: Tree, renaming: _Renaming) -> list[_Branch]:
        _, guard, *branches = _parts(command)
        found = []
        with self._under(renaming) as evaluation:
            when = evaluation.condition(guard)
            for rate, *assignments in map(_parts, branches):
                change = {}
                for assigned, value in map(_parts, assignments):
                    name = renaming.get(written := assigned[1:-1].strip(), written)
                    definition = self._definitions.get(name)
                    if not definition or definition.data != "variable" or name in change:
                        words = f"updates {name}, which is no variable or is updated twice"
                        raise Unfit(words, "Correct it.", assigned)
                    is_boolean = _parts(definition)[1] == "bool"
                    after = evaluation.condition(value) if is_boolean else evaluation.number(value)
                    change[name] = as_number(after) - sympy.Symbol(name)
                speed = evaluation.number(rate) if rate else sympy.S.One
                found.append(_Branch(when, speed, change, command.meta.line))
        return found

    def event(self, asked: Tree) -> Record:
        evaluation = self._evaluation
        *before, target = _parts(asked)
        event: Record = {"condition": text_of(evaluation.condition(target))}
        if asked.data == "long_run":
            return event | {"long_run": True}
        holding = evaluation.condition(before[0]) if asked.data == "until" else sympy.true
        event |= {"until": text_of(~holding), "start_counts": True}
        if bound := before[-1]:
            *first, last = (self._constant(evaluation.number(x), x) for x in _parts(bound))
            if first and first != [0]:
                raise Unfit("has a lower bound on the time, which is not supported", "")
            event["within"] = last
            self.fixed |= evaluation.number(_parts(bound)[-1]).free_symbols
        return event


def _is_jump_chain(items: Mapping[str, list[Tree]], is_export: bool) -> bool:
    """Refuses any type but ctmc. An export without a horizon is a dtmc: all its rates sum to 1."""
    for block in items["unsupported"]:
        word = re.split(r"\W", _parts(block)[0])[0]
        words = f"has a block {word} … end{word}, which is not supported"
        raise Unfit(words, "Leave it out; give each variable its own init.", block)
    kinds = [str(_parts(one)[0]) for one in items["kind"]]
    if kinds in (["ctmc"], ["stochastic"]) or (is_export and kinds == ["dtmc"]):
        return kinds == ["dtmc"]
    words = f"has the type {' and '.join(kinds)}" if kinds else "names no type, and so is an mdp"
    raise Unfit(f"{words}, which is not supported", "Only a ctmc can be read.")


def _modules(declared: list[Tree]) -> list[_Module]:
    modules: dict[str, _Module] = {}
    for one in declared:
        name, *parts = _parts(one)
        if name in modules:
            raise Unfit(f"defines the module {name} twice", "Rename one.", name)
        if one.data == "module":
            modules[name] = _Module(parts, {})
            continue
        original, *pairs = parts
        renaming = {str(old): str(new) for old, new in map(_parts, pairs)}
        if original not in modules or modules[original].renaming or len(renaming) < len(pairs):
            words = f"copies {original}, which is no module of its own, or renames a name twice"
            raise Unfit(words, "Correct it.", original)
        modules[name] = _Module(modules[original].parts, renaming)
    if not modules:
        raise Unfit("has no module", "Add one.")
    lines = {_parts(one)[0]: one.meta.line for one in declared}
    return [modules[name] for name in sorted(modules, key=lambda name: lines[name])]
