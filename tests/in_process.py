"""The bessd command in this process, which spares a test the time that Python takes to start."""

import io
from contextlib import redirect_stderr, redirect_stdout
from subprocess import CompletedProcess
from unittest.mock import patch

import pytest

from bessd.cli import main


def bessd(*arguments):
    argv, out, err = ["bessd", *map(str, arguments)], io.StringIO(), io.StringIO()
    with (
        patch("sys.argv", argv),
        patch("sys.excepthook"),  # typer sets its own
        redirect_stdout(out),
        redirect_stderr(err),
        pytest.raises(SystemExit) as ended,
    ):
        main()
    return CompletedProcess(argv, ended.value.code, out.getvalue(), err.getvalue())
