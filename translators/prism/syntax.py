"""Expressions and names in the PRISM language, within what Storm reads too."""

import math
from collections.abc import Iterable, Mapping
from typing import ClassVar

from srn.expressions.functions import time_to, until, where
from srn.expressions.parser import AND, PRODUCT
from srn.expressions.tree import COMPARISONS, INFINITY, Expr
from srn.translators.exporting import one_line
from srn.translators.identifiers import Identifiers
from srn.translators.typed_printer import Text, TypedPrinter

_KEYWORDS = """
    A bool C ceil clock const ctmc ctmdp deadlock double dtmc E endinit endinvariant endmodule
    endobservables endplayer endrewards endsystem F false filter floor formula func G global I init
    int invariant label log LRA ma max mdp min mod module multi nondeterministic observable
    observables of P player Pmax Pmin pomdp popta pow prob probabilistic pta quantile R rate rewards
    Rmax Rmin round S smg stochastic system T true U W X in atLeastOneOf atMostOneOf exactlyOneOf
    array minmin minmax maxmin maxmax Pminmin Pminmax Pmaxmin Pmaxmax Rminmin Rminmax Rmaxmin
    Rmaxmax
"""


class PrismIdentifiers(Identifiers):
    """Identifiers that are not keywords, and that Storm does not mistake for one."""

    def __init__(self) -> None:
        super().__init__(_KEYWORDS.split())

    def claim(self, name: str) -> str:
        found = super().claim(name)
        return super().claim(f"n_{name}") if found.startswith(("true_", "endmodule")) else found


class PrismPrinter(TypedPrinter):
    """Prints PRISM expressions."""

    language = "PRISM"
    forms: ClassVar[Mapping[str, str]] = {
        **{sign: sign for sign in COMPARISONS},
        **{"==": "=", "and": "&", "or": "|", "not": "!", "true": "true", "false": "false"},
        **{"min": "min({}, {})", "max": "max({}, {})", "floor": "floor({})", "ceil": "ceil({})"},
        **{"if": "({} ? {} : {})", "abs": "max({0}, -({0}))", "**": "pow({}, {})"},
        **{"sqrt": "pow({}, 0.5)", "exp": f"pow({math.e}, {{}})", "log": f"log({{}}, {math.e})"},
    }

    def all_of(self, terms: Iterable[Expr]) -> str:
        """The condition that every term holds. Each keeps its name, if it has one."""
        return " & ".join(self.logical(self.printed(t)).within(AND) for t in terms) or "true"

    def quotient(self, a: Text, b: Text) -> Text:
        """Division is real in PRISM, whatever is divided."""
        return Text(f"{a.within(PRODUCT)} / {b.within(PRODUCT + 1)}", "real", PRODUCT)


def reward_to_reach(goal: Expr, reward: Expr) -> Expr:
    """`R [ F goal ]`, which is infinite where `goal` may never hold, even if nothing is earned."""
    return where(time_to(goal) < INFINITY, until(goal, reward), INFINITY)


def comment(text: str) -> str:
    """`text` as a comment that cannot end early."""
    return "// " + one_line(text).strip()
