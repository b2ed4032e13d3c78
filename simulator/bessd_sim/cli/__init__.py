"""The bessd-sim command."""

from bessd.cli.app import new_app, run_app
from bessd_sim.cli import demo, faults, replay, serve, study


def main() -> None:
    app = new_app("bessd-sim", "A simulated plant for bessd, and the studies built on it.")
    for command in (demo.demo, serve.serve, replay.replay, study.study, faults.faults):
        app.command()(command)
    run_app(app)
