"""What a run did, whether on a plant or in the simulator.

Blocks of `rows` come from `files` or straight from the cycles. `summary` folds them into totals
and `traces` into something to draw, neither growing with the run. `tables`, `plots` and `document`
show the result; only the last two need matplotlib.
"""
