"""The PRISM language, read and written."""
