"""Rare events: where plain runs see too little, each replication is a weighted ensemble."""
