"""Write a model in CPLEX LP format, with the names of its blocks."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from hubctl.milp.expression import Expr, Floats, Ints
from hubctl.milp.model import Model


def lp_text(model: Model, objective: Expr, title: str) -> str:
    problem = model.compile(objective)
    names = list(_names((block.name, len(block.columns)) for block in model.blocks))
    row_names = _names((name, len(constraint.body)) for name, constraint in model.rows)
    rows, columns, weights = problem.matrix
    edges = np.searchsorted(rows, np.arange(len(problem.row_lower) + 1))

    def terms(columns: Ints, weights: Floats) -> str:
        words = [f"{weight:+.12g} {names[column]}" for column, weight in zip(columns, weights, strict=True)]
        return "\n   ".join(" ".join(words[i : i + 4]) for i in range(0, len(words), 4)) or "0 constant"

    priced = np.flatnonzero(problem.cost)
    aim = f"{terms(priced, problem.cost[priced])} " if len(priced) else ""
    lines = [f"\\ {' '.join(title.split())}", "Minimize", f" objective: {aim}{problem.offset:+.12g} constant"]
    lines.append("Subject To")
    for row, name in enumerate(row_names):
        low, high, span = problem.row_lower[row], problem.row_upper[row], slice(*edges[row : row + 2])
        side = f"= {low:.12g}" if low == high else f">= {low:.12g}" if low > -np.inf else f"<= {high:.12g}"
        lines.append(f" {name}: {terms(columns[span], weights[span])} {side}")
    lines += ["Bounds", " constant = 1"]
    for name, low, high in zip(names, problem.lower, problem.upper, strict=True):
        lines.append(f" {name} = {low:.12g}" if low == high else f" {low:.12g} <= {name} <= {high:+.12g}")
    lines += ["General", *(f" {names[column]}" for column in np.flatnonzero(problem.integer)), "End", ""]
    return "\n".join(lines)


def _names(blocks: Iterable[tuple[str, int]]) -> Iterator[str]:
    seen = Counter[str]()
    for name, size in blocks:
        name = re.sub(r"^(?=[\d.]|inf|nan)", "_", re.sub(r"[^A-Za-z0-9_.]", "_", name), flags=re.IGNORECASE)
        seen[name] += 1
        name += f"~{seen[name]}" if seen[name] > 1 else ""
        yield from (f"{name}({index})" for index in range(size))
