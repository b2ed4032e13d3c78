"""Follow a start, a stop, a reset or a meter test to its end."""

import itertools
import math
import time

from bessd.cli.app import notify
from bessd.errors import BessdError
from bessd.monitoring.status.model import MeterTestStatus, OperationStatus
from bessd.scada.http.client import Client
from bessd.text import printable

LOOK_EVERY_S = 0.2
LOOKS_TO_APPEAR = 25  # the status that is served may be a little old
PROGRESS_EVERY_S = 10.0
FAILURES = {
    "wrong": "the meter is wrong; correct it, reload bessd, and test again",
    "unknown": "the test cannot tell whether the meter is right",
}


def follow(client: Client, number: int) -> None:
    shown: dict[str, int] = {}  # how many steps, by unit
    for looks in itertools.count():
        time.sleep(LOOK_EVERY_S)
        status = client.status()
        own = [each for each in status.operations if each.number == number]
        if shown.keys() - {each.unit for each in own} or (not own and looks > LOOKS_TO_APPEAR):
            raise BessdError("it was cut short, by a later command or by a restart")
        several = len(status.units) > 1
        for each in own:
            for step in each.steps[shown.get(each.unit, 0) :]:
                notify(printable(f"{each.unit}: {step}" if several else step))
            shown[each.unit] = len(each.steps)
        if own and all(each.state != "running" for each in own):
            break
    if failures := [_failure(each, several) for each in own if each.state == "failed"]:
        raise BessdError("; ".join(failures))
    print(f"{own[0].action.capitalize()} done.")


def follow_meter_test(client: Client, number: int) -> None:
    shown_s = math.inf
    for looks in itertools.count():
        time.sleep(LOOK_EVERY_S)
        connection = client.status().connection
        test = connection.test if connection else None
        if not (test and test.number == number):
            if looks > LOOKS_TO_APPEAR:
                raise BessdError("it was cut short, by a later command or by a restart")
        elif test.left_s is None:
            return _conclude(test)
        elif test.left_s <= shown_s - PROGRESS_EVERY_S:
            notify(f"{(shown_s := test.left_s):.0f} s to go")


def _conclude(test: MeterTestStatus) -> None:
    for line in test.findings + ["", "For the site file:"] * bool(test.settings) + test.settings:
        print(printable(line), flush=True)
    if test.result != "right":
        raise BessdError(FAILURES.get(test.result, test.result))


def _failure(operation: OperationStatus, named: bool) -> str:
    of_unit = f" of {operation.unit}" if named else ""
    where = f' at "{operation.steps[-1]}"' if operation.steps else ""
    return printable(f"{operation.action}{of_unit} failed{where}: {operation.problem}")
