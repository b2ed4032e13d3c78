"""Speed and memory, each as a ratio or a bound within one run. `make bench` runs them all."""
