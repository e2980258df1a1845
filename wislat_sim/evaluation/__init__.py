"""Errors against the truth, and their distributions.

Truth enters the pipeline here and nowhere before.
"""
