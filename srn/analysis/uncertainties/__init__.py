"""How uncertain parameters make uncertain measures."""
