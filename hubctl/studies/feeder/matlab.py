"""Just enough MATLAB to work out a case file: assignments of arithmetic on matrices. Nothing is executed."""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from hubctl.errors import InputError
from hubctl.milp.expression import Floats
from hubctl.series.text import shown

DEEPEST = 30
MOST_CELLS = 20_000_000  # worked out in all, so that no file can take long

_NUMBER = r"(?:\d+(?:\.(?![*/^]|\.\.)\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?"
_TOKEN = re.compile(
    rf"(?P<gap>(?:[^\S\n]|[%#].*|\.\.\..*\n)+)|(?P<number>{_NUMBER})|(?P<name>[A-Za-z]\w*(?:\.[A-Za-z]\w*)*)"
    r"""|(?P<text>(?<![\w)\]])'(?:[^'\n]|'')*'|"[^"\n]*")|(?P<sign>\.[*/^]|.|\n)"""
)
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
}
_OPERATORS: dict[str, Any] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_ENDS = (";", ",", "\n", "")


class Token(NamedTuple):
    kind: str
    text: str
    line: int
    spaced: bool  # whether a gap comes before it, which parts the entries of a matrix


class Script:
    """`outputs` gives what each known function returns, in order, under its usual names."""

    def __init__(self, text: str, label: str, outputs: Mapping[str, Mapping[str, int]]) -> None:
        self.label, self.outputs = label, outputs
        self.values: dict[str, Floats] = {}
        self.result = ""  # the name that the function returns
        self.row_lines: dict[str, list[int]] = {}  # of each matrix that is written out
        self._lines = text.split("\n")
        self._tokens = _tokens(self._lines)
        self._at = self._depth = self._cells = 0
        self._rows_seen: list[int] = []
        self._constants = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
        with np.errstate(all="ignore"):
            while self._next.text and not self._take("return"):
                self._statement()

    @property
    def _next(self) -> Token:
        return self._tokens[self._at]

    def _take(self, *texts: str) -> str:
        if (text := self._next.text) not in texts:
            return ""
        self._at += 1
        return text

    def _expect(self, text: str) -> None:
        if not self._take(text):
            raise self._refusal()

    def _refusal(self, reason: str = "only assignments of plain arithmetic are understood") -> InputError:
        line = self._next.line
        return InputError(
            f"{self.label}, line {line}: cannot interpret {shown(self._lines[line - 1].strip(), 60)}: {reason}. "
            "Correct it, or have MATPOWER's savecase write the case as plain numbers"
        )

    def _name(self) -> str:
        if self._next.kind != "name":
            raise self._refusal()
        self._at += 1
        return self._tokens[self._at - 1].text

    def _statement(self) -> None:
        if self._take(";", ",", "\n", "end", "endfunction"):
            return
        if self._take("define_constants"):
            self._constants |= {name: n for names in self.outputs.values() for name, n in names.items()}
        elif not self.result and self._take("function"):
            self._heading()
        elif self._take("["):
            self._unpack()
        else:
            self._assign(self._name())
        if self._next.text not in _ENDS:
            raise self._refusal()

    def _heading(self) -> None:
        self._take("[")
        self.result = self._name()
        self._take("]")
        if not self._take("="):
            raise self._refusal("a case of format version 2 returns one struct")
        self._skip_to("\n")

    def _skip_to(self, text: str) -> None:
        while self._next.text not in (text, ""):
            self._at += 1

    def _unpack(self) -> None:
        names = []
        while not self._take("]"):
            names.append(self._take("~") or self._name())
            self._take(",")
        self._expect("=")
        if (function := self._name()) not in self.outputs:
            raise self._refusal(f"{function} is not known")
        self._constants |= dict(zip(names, self.outputs[function].values(), strict=False))

    def _assign(self, name: str) -> None:
        place = self._place(name) if self._next.text == "(" else None
        self._expect("=")
        if place is not None:
            value, shape = self._sum(), self.values[name][place].shape
            if value.shape not in ((1, 1), shape):
                raise self._refusal("the two sides differ in size")
            self.values[name][place] = value
        elif self._next.kind == "text" or self._next.text == "{":  # names and notes: nothing to work out
            self.values.pop(name, None)
            self._skip_to("}" if self._next.text == "{" else self._next.text)
            self._at += bool(self._next.text)
        else:
            self.values[name] = self._spent(self._sum()).copy()
            self.row_lines[name] = self._rows_seen

    def _spent(self, value: Floats) -> Floats:
        self._spend(value.size)
        return value

    def _spend(self, cells: int) -> None:
        self._cells += cells
        if self._cells > MOST_CELLS:
            raise self._refusal(f"the file works out more than the limit of {MOST_CELLS:,} numbers")

    def _place(self, name: str) -> Any:
        if name not in self.values:
            raise self._refusal(f"{name} is not known")
        self._expect("(")
        rows = self._index(len(self.values[name]))
        self._expect(",")
        columns = self._index(self.values[name].shape[1])
        self._expect(")")
        self._spend(len(rows) * len(columns))
        return np.ix_(rows, columns)

    def _index(self, size: int) -> Any:
        if self._take(":"):
            return np.arange(size)
        self._constants["end"] = size
        first = self._sum().ravel()
        index = np.concatenate([first, self._sum().ravel()]) if (is_range := self._take(":")) else first
        if not ((index == np.round(index)) & (index >= 1) & (index <= size)).all() or (
            is_range and (len(first), len(index)) != (1, 2)
        ):
            raise self._refusal("an index lies outside the matrix")
        return (np.arange(index[0], index[1] + 1) if is_range else index).astype(int) - 1

    def _sum(self, in_matrix: bool = False) -> Floats:
        self._depth += 1
        if self._depth > DEEPEST:
            raise self._refusal(f"it is nested deeper than the limit of {DEEPEST} levels")
        value = self._product()
        while self._next.text in ("+", "-"):
            if in_matrix and self._next.spaced and not self._tokens[self._at + 1].spaced:
                break  # [1 -2] has two entries
            value = self._applied(self._take("+", "-"), value, self._product())
        self._depth -= 1
        return value

    def _product(self) -> Floats:
        value = self._sign() * self._power()
        while operator := self._take("*", "/", ".*", "./"):
            value = self._applied(operator, value, self._sign() * self._power())
        return value

    def _sign(self) -> float:
        sign = 1.0
        while text := self._take("+", "-"):
            sign = -sign if text == "-" else sign
        return sign

    def _power(self) -> Floats:
        value = self._atom()
        while operator := self._take("^", ".^"):
            value = self._applied(operator, value, self._sign() * self._atom())
        return value

    def _applied(self, operator: str, left: Floats, right: Floats) -> Floats:
        one_left, one_right = left.size == 1, right.size == 1
        by_entry = {"*": one_left or one_right, "/": one_right, "^": one_left and one_right}
        if not by_entry.get(operator, one_left or one_right or left.shape == right.shape):
            raise self._refusal("only arithmetic entry by entry is understood")
        return self._spent(_OPERATORS[operator[-1]](left, right))

    def _atom(self) -> Floats:
        if self._next.kind == "number":
            self._at += 1
            return np.array([[_number(self._tokens[self._at - 1])]])
        if self._take("["):
            return self._matrix()
        if self._take("("):
            value = self._sum()
            self._expect(")")
            return value
        name = self._name()
        if name in self.values:
            indexed = self._next.text == "("
            return self._spent(self.values[name][self._place(name)] if indexed else self.values[name])
        if name in self._constants:
            return np.array([[float(self._constants[name])]])
        if name not in _FUNCTIONS:
            raise self._refusal(f"{name} is not known")
        self._expect("(")
        value = _FUNCTIONS[name](self._sum())
        self._expect(")")
        return value

    def _matrix(self) -> Floats:
        rows: list[list[float]] = []
        lines, row = [], list[float]()
        while True:
            if row and self._next.text in (";", "\n", "]"):
                if rows and len(row) != len(rows[0]):
                    raise self._refusal(f"this row has {len(row)} entries, and the first has {len(rows[0])}")
                rows.append(row)
                lines.append(self._next.line)
                row = []
            if self._take("]"):
                self._rows_seen = lines
                return np.array(rows, float).reshape(len(rows), len(rows[0]) if rows else 0)
            if not self._take(";", "\n", ","):
                row.append(self._entry())

    def _entry(self) -> float:
        token, after = self._next, self._tokens[min(self._at + 1, len(self._tokens) - 1)]
        if not token.text:
            raise self._refusal("the file ends inside a matrix")
        if token.kind == "number" and (after.text in _ENDS or (after.kind == "number" and after.spaced)):
            self._at += 1  # nearly every entry, and far quicker
            return _number(token)
        value = self._sum(in_matrix=True)
        if value.size != 1 or not (self._next.spaced or self._next.text in (*_ENDS, "]")):
            raise self._refusal("an entry of a matrix must be one number")
        return float(value[0, 0])


def _number(token: Token) -> float:
    return float(token.text.lower().replace("d", "e"))


def _tokens(lines: list[str]) -> list[Token]:
    kept, depth = [], 0
    for text in lines:  # blank out %{ ... %} comments
        depth += text.strip() == "%{"
        kept.append("" if depth else text)
        depth -= bool(depth) and text.strip() == "%}"
    tokens, line, spaced = [], 1, False
    for match in _TOKEN.finditer("\n".join(kept)):
        if match.lastgroup != "gap":
            tokens.append(Token(match.lastgroup or "", match[0], line, spaced))
        spaced = match.lastgroup == "gap"
        line += match[0].count("\n")
    return [*tokens, Token("", "", line, False)]
