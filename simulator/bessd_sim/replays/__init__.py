"""Playing a recording of any length, on any number of cores.

A `case` is played in segments. A `runner` plays one segment, turns its cycles into `columns`, and
gives its `totals`. Between segments a runner is only bytes, which any worker can load and which
`checkpoints` keeps. `slices` lets several runners share one case, and `engine` drives them.
"""
