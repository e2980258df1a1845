"""Trials in parallel, stored as they finish, and the tables made from them."""
