"""A site's own battery model, capability curves and droop gains, from its measurements.

`battery`, `capability` and `droop` each give a part of a site file, as a `snippet`. The battery's
log is cleaned in `trace` and modelled in `circuit`; `schedule` writes the test that yields it.
The converter's points are sorted in `points` and modelled in `boundary`. Both use `descent`.
"""
