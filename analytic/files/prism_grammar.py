"""The grammar of the PRISM language, for continuous-time models and their properties.

Its rules for expressions have the names that `models.evaluation` knows. Where PRISM and Storm
might group a row of signs differently, as in a => b => c, brackets are needed.
"""

from functools import cache

from lark import Lark

_GRAMMAR = r"""
model: _item*
_item: kind | constant | formula | label | global | module | copy | REWARDS | unsupported
kind: KIND
constant: "const" [TYPE] NAME ["=" expression] ";"
    | OLD_TYPE NAME ["=" expression] ";"
formula: "formula" NAME "=" expression ";"
label: "label" LABEL "=" expression ";"
global: "global" variable
module: "module" NAME (variable | command)* "endmodule"
copy: "module" NAME "=" NAME "[" renaming ("," renaming)* "]" "endmodule"
renaming: NAME "=" NAME
unsupported: BLOCK

variable: NAME ":" (range | TYPE) ["init" expression] ";"
range: "[" expression ".." expression "]"
command: "[" [NAME] "]" expression "->" branch ("+" branch)* ";"
branch: [expression ":"] (assignment ("&" assignment)* | _NOTHING)
assignment: ASSIGNED "=" expression ")"

property: (LABEL ":")? (until | eventually | long_run) ";"?
until: _PROBABILITY expression "U" [bound] expression "]"
eventually: _PROBABILITY "F" [bound] expression "]"
long_run: _SHARE expression "]"
bound: ("<=" | "<") sum
    | "[" sum "," sum "]"

?expression: implication
    | implication "?" expression ":" expression -> choice
?implication: equivalence ("=>" equivalence)?
?equivalence: any
    | equivalence "<=>" any
?any: all ("|" all)*
?all: factor ("&" factor)*
?factor: "!" factor -> negation
    | equality
?equality: order
    | equality EQUALITY order -> comparison
?order: sum
    | sum ORDER sum -> comparison
?sum: product (sign product)*
?product: power (TIMES power)*
?power: unary ("^" unary)?
?unary: sign unary -> signed
    | atom
?atom: NUMBER -> literal
    | "true" -> true
    | "false" -> false
    | (NAME | LABEL) -> name
    | FUNCTION "(" expression ("," expression)* ")" -> call
    | "func" "(" NAME ("," expression)+ ")" -> call
    | "(" expression ")"
!?sign: "+" | "-"

KIND.2: /(ctmc|stochastic|dtmc|probabilistic|mdp|nondeterministic)\b/
    | /(pomdp|pta|popta|ctmdp|ma|smg|lts)\b/
TYPE.2: /(int|double|bool|clock)\b/
OLD_TYPE.2: /(rate|prob)\b/
REWARDS.2: /rewards\b(\/\/[^\n]*+|"[^"\n]*+"|(?!endrewards\b)[\s\S])*+endrewards\b/
BLOCK.2: /(?P<block>init|system|observables|player)\b[\s\S]*?\bend(?P=block)\b/
FUNCTION.2: /(min|max|floor|ceil|round|pow|mod|log)(?=\s*\()/
ASSIGNED.2: /\(\s*[A-Za-z_]\w*\s*'/
_NOTHING.2: /true(?=\s*[;+])/
_PROBABILITY.2: /P\s*=\s*\?\s*\[/
_SHARE.2: /S\s*=\s*\?\s*\[/
EQUALITY: /!=|=(?!>)/
ORDER: /<=(?!>)|>=|<(?!=)|>/
TIMES: /\*|\/(?![\/*])/
NUMBER: /([0-9]+(\.(?!\.)[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?/
NAME: /[A-Za-z_][A-Za-z0-9_]*/
LABEL: /"[^"\n]*"/
%ignore /\s+/
%ignore /\/\/[^\n]*/
%ignore /\/\*[\s\S]*?\*\//
"""


@cache
def prism_parser() -> Lark:
    """It starts from the rule `model` or `property`."""
    return Lark(_GRAMMAR, parser="lalr", start=["model", "property"], propagate_positions=True)
