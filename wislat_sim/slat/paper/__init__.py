"""The method of the WiSLAT paper: a coarse search, then alternation, then averaging over walks."""
