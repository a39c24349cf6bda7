"""`srn.sensitivity`: derivatives and elasticities, ranked."""
