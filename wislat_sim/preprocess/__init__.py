"""From the records of a log to clean packets on one clock, and their echo."""
