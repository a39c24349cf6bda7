"""`srn.check`: invariants, bounds, closed classes and dead markings."""
