"""Cuts, for a net that is unbounded or will not fit: exact ones first, and then truncation."""
