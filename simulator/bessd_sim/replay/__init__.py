"""Playing a recording of any length, on any number of cores.

A `case` is played in legs. A `runner` plays one, turns its cycles into `columns`, and gives an
`account` of it, with its `products`. Between legs a runner is only bytes, which any worker can take
up and the `journal` keeps. `slices` lets several runners share one case, and `engine` drives them.
"""
