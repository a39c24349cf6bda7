"""`srn.sweep`: its points, its runs and its outputs."""
