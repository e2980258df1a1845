"""The `learned` detector on packets as they come: no answer looks more than 0.5 s ahead.

`link` runs its stages on one receiver, and `detector` keeps the receivers in step.
"""
