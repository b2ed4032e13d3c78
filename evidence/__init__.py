"""bessd against models and measurements that others made. `make evidence` runs every study.

A study is a module with `run(short, images)`. It yields each figure as a `Result`, and saves its
plots in the folder `images`. It reaches the controller only through the public Python API.
"""

import os

# Before PyBaMM is imported: it would otherwise offer to report its use over the network.
os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
