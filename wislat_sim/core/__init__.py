"""The values that the stages hand on, and what all of them need."""
