"""Markov regenerative processes (German, Performance Analysis of Communication Systems, 2000)."""
