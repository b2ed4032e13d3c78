"""The bessd command. A subcommand imports its work when it runs, so none loads another's."""

from bessd.cli import (
    check,
    dispatch,
    explain,
    export,
    fit,
    init,
    points,
    probe,
    profiles,
    report,
    rerun,
    run,
    solve,
    statement,
    status,
    upgrade,
)
from bessd.cli.app import new_app, run_app


def main() -> None:
    app = new_app("bessd", "Control a grid battery within what its converter will accept.")
    for command in (
        init.init,
        profiles.profiles,
        check.check,
        probe.probe,
        points.points,
        run.run,
        run.reload,
        upgrade.upgrade,
        status.status,
        dispatch.dispatch,
        solve.solve,
        report.report,
        explain.explain,
        statement.statement,
        export.export,
        rerun.rerun,
    ):
        app.command()(command)
    app.add_typer(fit.app)
    run_app(app)
