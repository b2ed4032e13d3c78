"""The functions that a connection agreement demands, as five blocks.

voltage ────> ride-through ──> freezes what the units, the meter and the Q services go by
frequency ──> LFSM ─────────┬> added to P
                            v
granted baseline ──> baseline ramp ──> the `baseline` stage
a party's limit ───> limit ramp ─────> the limit in force
the mode's Q ──────> reactive modes ─> Q
"""
