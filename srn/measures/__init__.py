"""Solved problems: measures as intervals, then within a tolerance, and their derivatives."""
