import time
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bessd.cli.app import notify
from bessd.cli.reading import file_options
from bessd.cli.remote import CaFile, OptionalSite, Url, find_daemon, find_token
from bessd.errors import InputError
from bessd.text import printable

if TYPE_CHECKING:
    from bessd.scada.commands import CommandRequest
    from bessd.scada.parsing import B


class OnOff(StrEnum):
    ON = "on"
    OFF = "off"


def dispatch(
    site_path: OptionalSite = None,
    url: Url = None,
    token_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The token, if not the site file's.")
    ] = None,
    party: Annotated[
        str | None, typer.Option(metavar="NAME", help="Use this party's token from the site file.")
    ] = None,
    ca_file: CaFile = None,
    p_kw: Annotated[float | None, typer.Option(help="Add this P. Positive discharges.")] = None,
    q_kvar: Annotated[
        float | None, typer.Option(help="Add this Q. Positive raises the voltage.")
    ] = None,
    seconds: Annotated[
        float | None, typer.Option(help="How long the power, limit, mode or pause lasts.")
    ] = None,
    schedule: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Follow a table of steps or clock times.")
    ] = None,
    schedule_column: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The power's name or number in that file.")
    ] = None,
    schedule_option: Annotated[list[str] | None, file_options("--schedule-option")] = None,
    awards: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of the blocks won at auction.")
    ] = None,
    awards_column: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The capacity's name or number in it.")
    ] = None,
    awards_option: Annotated[list[str] | None, file_options("--awards-option")] = None,
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="Of that file's times, like Europe/Berlin.")
    ] = None,
    export_limit_kw: Annotated[float | None, typer.Option(help="Export no more than this.")] = None,
    import_limit_kw: Annotated[float | None, typer.Option(help="Import no more than this.")] = None,
    lift_limits: Annotated[
        bool, typer.Option("--lift-limits", help="End the limits that were set this way.")
    ] = False,
    q_mode: Annotated[
        str | None, typer.Option(metavar="NAME", help="Choose this reactive mode, or fixed.")
    ] = None,
    cos_phi: Annotated[float | None, typer.Option(help="For a power factor mode.")] = None,
    direction: Annotated[
        str | None, typer.Option(metavar="absorb|inject", help="Of the Q for --cos-phi.")
    ] = None,
    end_q_mode: Annotated[
        bool, typer.Option("--end-q-mode", help="End the choice of mode and power factor.")
    ] = False,
    afrr_kw: Annotated[float | None, typer.Option(help="One aFRR set-point.")] = None,
    cancel: Annotated[
        bool, typer.Option("--cancel", help="End the dispatch, and a meter test.")
    ] = False,
    pause: Annotated[bool, typer.Option("--pause", help="Hold the plant at zero.")] = False,
    resume: Annotated[bool, typer.Option("--resume", help="End the pause.")] = False,
    reset: Annotated[
        bool, typer.Option("--reset", help="Release latched faults, and clear the devices' own.")
    ] = False,
    start: Annotated[
        bool, typer.Option("--start", help="Connect the battery, then start the converter.")
    ] = False,
    stop: Annotated[
        bool, typer.Option("--stop", help="Stop the converter, then disconnect the battery.")
    ] = False,
    maintenance: Annotated[
        OnOff | None,
        typer.Option(case_sensitive=False, help="Take a unit out until further notice."),
    ] = None,
    test_meter: Annotated[
        bool, typer.Option("--test-meter", help="Step P and Q for a minute, to test the meter.")
    ] = False,
    release: Annotated[
        str | None, typer.Option(metavar="PARTY", help="End the orders of a party that is lost.")
    ] = None,
    switch_over: Annotated[
        bool, typer.Option("--switch-over", help="Swap the roles of a standby pair.")
    ] = False,
    unit: Annotated[
        str | None, typer.Option(metavar="NAME", help="Act on this unit alone. Not for a dispatch.")
    ] = None,
) -> None:
    """Send a running daemon a schedule, a limit or awards; or start, stop, pause or reset it."""
    from bessd.cli.progress import follow, follow_meter_test
    from bessd.control.services.awards import awarded_entries
    from bessd.scada import commands
    from bessd.scada.parsing import validate

    power = p_kw is not None or q_kvar is not None
    plain = {
        commands.CancelRequest: cancel,
        commands.ResumeRequest: resume,
        commands.ResetRequest: reset,
        commands.StartRequest: start,
        commands.StopRequest: stop,
        commands.MeterTestRequest: test_meter,
        commands.SwitchOverRequest: switch_over,
    }
    limit = export_limit_kw is not None or import_limit_kw is not None
    whole_plant: tuple[bool, ...] = (
        power,
        bool(schedule),
        limit,
        lift_limits,
        afrr_kw is not None,
        bool(release),
    )
    reactive = (q_mode, cos_phi, direction) != (None, None, None)
    whole_plant += (bool(awards), reactive, end_q_mode)
    if sum((*whole_plant, pause, bool(maintenance), *plain.values())) != 1:
        raise InputError(
            "give one of: --p-kw and --q-kvar, --schedule, --cancel, --export-limit-kw and "
            "--import-limit-kw, --lift-limits, --afrr-kw, --pause, --resume, --reset, "
            "--start, --stop, --maintenance, --test-meter, --release, --awards, "
            "--q-mode and --cos-phi, --end-q-mode, --switch-over"
        )
    if (power or limit or reactive or pause) and seconds is None:
        raise InputError("say how long with --seconds: every command ends by itself")
    if not (power or limit or reactive or pause) and seconds is not None:
        raise InputError("--seconds goes only with --p-kw, --q-kvar, a limit, a mode or --pause")
    if unit is not None and (any(whole_plant) or cancel or switch_over):
        raise InputError("--unit does not go with a dispatch or a limit, which are the plant's")
    if unit is not None and test_meter:
        raise InputError("--unit does not go with --test-meter, which steps the whole plant")
    for flag, given, goes_with, file in (
        ("timezone", timezone, "--schedule or --awards", schedule or awards),
        ("schedule-column", schedule_column, "--schedule", schedule),
        ("schedule-option", schedule_option, "--schedule", schedule),
        ("awards-column", awards_column, "--awards", awards),
        ("awards-option", awards_option, "--awards", awards),
    ):
        if given and not file:
            raise InputError(f"--{flag} goes only with {goes_with}")
    command: CommandRequest
    if awards:
        client, site = find_daemon(site_path, url, ca_file)
        names = [*awarded_entries(site)] if site else client.status().awarded_services
        command = _read_awards(awards, awards_column, awards_option or [], timezone, names)
    elif schedule:
        command = _read_schedule(schedule, schedule_column, schedule_option or [], timezone)
    elif power:
        step = _checked(commands.DispatchStep, duration_s=seconds, p_kw=p_kw, q_kvar=q_kvar)
        command = commands.DispatchRequest(steps=[step])
    elif limit or lift_limits:
        limits = {"export_limit_kw": export_limit_kw, "import_limit_kw": import_limit_kw}
        command = _checked(commands.LimitRequest, duration_s=seconds if limit else 1.0, **limits)
    elif reactive or end_q_mode:
        chosen = {"mode": q_mode, "cos_phi": cos_phi, "direction": direction}
        command = _checked(commands.ReactiveRequest, duration_s=seconds, **chosen)
    elif afrr_kw is not None:
        command = _checked(commands.AfrrRequest, p_kw=afrr_kw)
    elif release:
        command = validate(commands.ReleaseRequest, {"party": release})
    elif maintenance:
        command = commands.MaintenanceRequest(on=maintenance is OnOff.ON)
    elif pause:
        command = _checked(commands.PauseRequest, duration_s=seconds)
    else:
        command = next(kind() for kind, chosen in plain.items() if chosen)
    if unit is not None:
        command = validate(type(command), command.model_dump() | {"unit": unit})

    client, site = find_daemon(site_path, url, ca_file)
    answer = client.send(command, find_token(site_path, site, token_file, party))
    print(printable(answer.accepted), flush=True)
    for warning in answer.warnings or ():
        notify(f"Warning: {printable(warning)}")
    if answer.operation:
        follow(client, answer.operation)
    if answer.test:
        follow_meter_test(client, answer.test)


def _checked(kind: "type[B]", **values: float | str | None) -> "B":
    from bessd.scada.commands import AfrrRequest
    from bessd.scada.parsing import validate

    try:
        return validate(kind, values)
    except InputError as error:
        key, cause = str(error).split(":", 1)
        flags = {"duration_s": "seconds", "mode": "q_mode"}
        flag = "afrr_kw" if kind is AfrrRequest else flags.get(key, key)
        raise InputError(f"--{flag.replace('_', '-')}:{cause}") from None


def _read_schedule(
    path: Path, column: str | None, options: list[str], timezone: str | None
) -> "CommandRequest":
    from bessd.analysis.reader import Hints
    from bessd.cli.trading_files import about_file, schedule_in

    hints = Hints(timezone=timezone).with_options("schedule", options)
    request = schedule_in(path, column, hints, time.time())
    with about_file(path):
        request.from_now(time.time())
    return request


def _read_awards(
    path: Path, column: str | None, options: list[str], timezone: str | None, services: list[str]
) -> "CommandRequest":
    from bessd.analysis.reader import Hints
    from bessd.cli.trading_files import about_file, awards_in

    hints = Hints(timezone=timezone).with_options("awards", options)
    request = awards_in(path, services, column, hints, time.time())
    with about_file(path):
        request.to_come(time.time())
    return request
