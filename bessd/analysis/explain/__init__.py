"""Why the plant gave what it gave at one moment.

`moment` finds what was stored about it, `document` gives that the shapes of `/status`, and `text`
puts it into a few lines. Nothing is worked out again, so any later release can explain it.
"""
