"""Notes on measures that are legal, but seldom mean what their author wanted."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from srn.expressions.tree import COMPARISONS, INFINITY, Apply, Expr, Operator, operators_in, walk


def compared_means(measures: Mapping[str, Expr]) -> Iterator[str]:
    """A note for each measure that compares a mean with a number, as if that gave a probability."""
    for name, measure in measures.items():
        nodes = walk(measure, into_operators=False)
        # A comparison that only chooses between two values is not taken for a chance.
        tests = {node.args[0] for node in nodes if getattr(node, "op", "") == "if"}
        for node in nodes:
            if not (isinstance(node, Apply) and node.op in COMPARISONS) or node in tests:
                continue
            if any(side is INFINITY for side in node.args):
                continue  # Whether a mean is finite is a fair question.
            sides = [operators_in(side) for side in node.args]
            if not all(sides) and any(map(_is_mean, sides[0] + sides[1])):
                yield (
                    f"{name} compares a mean with a number, in '{node}'. That gives 0 or 1, and "
                    f"not the chance that the comparison holds; for that, write probability({node})"
                )
                break


def _is_mean(operator: Operator) -> bool:
    return "reward" in operator.arguments or operator.op in ("time_to", "passage")
