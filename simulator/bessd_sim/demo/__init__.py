"""The demo: the simulator and a real daemon process, with a live view."""
