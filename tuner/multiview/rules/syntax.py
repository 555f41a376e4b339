"""Reads a rule's text into trees. Python's parser only supplies the precedence; nothing is ever run."""

import ast
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from tuner.errors import InputError, unknown

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": np.abs,
    "exp": np.exp,
    "floor": np.floor,
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "max": np.maximum,
    "min": np.minimum,
    "round": np.rint,
    "sqrt": np.sqrt,
}
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}
_OPPOSITES = {"<": ">=", "<=": ">", "==": "!=", "and": "or", "blank": "given", "among": "not among"}
_OPPOSITES |= {second: first for first, second in _OPPOSITES.items()}
_WORDS = {"and", "or", "not", "in", "is", "True", "False"}
_SPELLINGS = {"^": "**", "≤": "<=", "≥": ">=", "≠": "!=", "×": "*", "−": "-"}
_NAME = r"[^\W\d][\w.]*"
_TOKEN = re.compile(
    rf"""\s*(?:(?P<text>'(?:[^']|'')*'|"(?:[^"]|"")*")|`(?P<quoted>(?:[^`]|``)*)`|(?P<only>only\s+if\b)"""
    rf"""|(?P<blank>is\s+(?:not\s+)?blank\b)|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"""
    rf"""|(?P<function>{_NAME})(?=\s*\()|(?P<name>{_NAME})|(?P<sign>\*\*|[<>=!]=|\S))"""
)


@dataclass(frozen=True)
class Node:
    """An operator with its operands. A "column" and a "constant" have a `value` instead."""

    operator: str
    operands: tuple["Node", ...] = ()
    value: Any = None

    @property
    def is_condition(self) -> bool:
        return self.operator in _OPPOSITES

    @property
    def columns(self) -> list[Any]:
        own = [self.value] if self.operator == "column" else []
        return list(dict.fromkeys([*own, *(column for each in self.operands for column in each.columns)]))

    def negated(self) -> "Node":
        is_logical = self.operator in ("and", "or")
        operands = tuple(each.negated() for each in self.operands) if is_logical else self.operands
        return Node(_OPPOSITES[self.operator], operands, self.value)


@dataclass(frozen=True)
class Statement:
    form: Literal["only if", "=", "condition"]
    left: tuple[Node, ...]  # empty for a condition
    right: Node


def name_in_rule(name: str) -> str:
    is_plain = re.fullmatch(_NAME, name) and name not in _WORDS
    return name if is_plain else "`" + name.replace("`", "``") + "`"


def label_in_rule(label: object) -> str:
    if isinstance(label, str):
        return "'" + label.replace("'", "''") + "'"
    return str(label).removesuffix(".0")


def parse(text: str) -> Statement:
    """Columns are given by name."""
    words, leaves = _tokens(text)
    form: Any = next((mark for mark in ("only if", "=") if mark in words), "condition")
    cut = words.index(form) if form in words else -1

    def tree(part: list[str]) -> ast.expr:
        return ast.parse(" ".join("==" if word == "=" else word for word in part), mode="eval").body

    try:
        left, right = tree(words[:cut]) if cut >= 0 else ast.Tuple([]), _node(tree(words[cut + 1 :]), leaves)
        parts = left.elts if isinstance(left, ast.Tuple) and form != "=" else [left]
        statement = Statement(form, tuple(_node(part, leaves) for part in parts), right)
    except (SyntaxError, RecursionError, MemoryError):
        raise InputError("cannot be read; write a name that has spaces or signs between backticks") from None
    if form != "=" and not right.is_condition:
        raise InputError("needs a comparison, such as age >= 18 or smoker == 'Yes'")
    if form == "only if" and any(part.operator != "column" for part in statement.left):
        raise InputError("needs the names of columns before 'only if'")
    return statement


def _tokens(text: str) -> tuple[list[str], dict[str, Node]]:
    """Words of Python, in which every name and constant is a placeholder; and what those stand for."""
    words: list[str] = []
    leaves: dict[str, Node] = {}
    for token in _TOKEN.finditer(text):
        kind = str(token.lastgroup)
        word = token[kind]
        if kind == "only":
            words.append("only if")
        elif kind == "blank":
            words.append("is not None" if "not" in word else "is None")
        elif kind == "sign" or (word in _WORDS and kind != "quoted") or kind == "function":
            words.append(_SPELLINGS.get(word, word))
        else:
            words.append(f"_{len(leaves)}")
            leaves[words[-1]] = _leaf(kind, word)
    return words, leaves


def _leaf(kind: str, word: str) -> Node:
    if kind in ("name", "quoted"):
        return Node("column", value=word.replace("``", "`"))
    return Node(
        "constant", value=float(word) if kind == "number" else word[1:-1].replace(2 * word[0], word[0])
    )


def _node(tree: ast.expr, leaves: dict[str, Node]) -> Node:
    def of(*parts: ast.expr, conditions: bool | None = False) -> tuple[Node, ...]:
        nodes = tuple(_node(part, leaves) for part in parts)
        if conditions and not all(node.is_condition for node in nodes):
            raise InputError("needs a comparison beside each 'and', 'or' and 'not'")
        return nodes

    match tree:
        case ast.Name(name) if name in leaves:
            return leaves[name]
        case ast.Constant(bool(value)):
            return Node("constant", value=value)
        case ast.UnaryOp(ast.USub(), operand):
            (node,) = of(operand)
            is_number = isinstance(node.value, float)
            return (
                Node("constant", value=-node.value)
                if is_number
                else Node("-", (Node("constant", value=0.0), node))
            )
        case ast.UnaryOp(ast.Not(), operand):
            return of(operand, conditions=True)[0].negated()
        case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
            return Node(_OPERATORS[type(operator)], of(left, right))
        case ast.BoolOp(operator, values):
            return Node("and" if isinstance(operator, ast.And) else "or", of(*values, conditions=True))
        case ast.Call(ast.Name(name), arguments, []):
            if name not in FUNCTIONS:
                raise unknown("function", name, FUNCTIONS)
            if len(arguments) != (count := getattr(FUNCTIONS[name], "nin", 1)):
                raise InputError(f"{name} takes {count} argument(s)")
            return Node(name, of(*arguments))
        case ast.Compare(subject, [ast.Is() | ast.IsNot() as operator], [ast.Constant(None)]):
            if of(subject)[0].operator == "column":
                return Node("blank" if isinstance(operator, ast.Is) else "given", of(subject))
        case ast.Compare(subject, [ast.In() | ast.NotIn() as operator], [choices]):
            parts = choices.elts if isinstance(choices, ast.Tuple | ast.List | ast.Set) else [choices]
            if parts:
                either = Node("or", tuple(Node("==", of(subject, part)) for part in parts))
                return either if isinstance(operator, ast.In) else either.negated()
        case ast.Compare(first, operators, others) if all(type(each) in _COMPARISONS for each in operators):
            sides = of(first, *others)
            links = [Node(_COMPARISONS[type(each)], sides[k : k + 2]) for k, each in enumerate(operators)]
            return links[0] if len(links) == 1 else Node("and", tuple(links))
    raise SyntaxError
