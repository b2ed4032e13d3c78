import csv
import sys
from typing import Annotated

import typer

from bessd.cli.app import SitePath, load_site, notify


def points(
    config: SitePath,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV, for a spreadsheet.")] = False,
) -> None:
    """Print the SCADA point lists, to hand to the other party. Addresses are as on the wire."""
    from bessd.config.scada import Iec104ServerSettings, ModbusServerSettings, Scada
    from bessd.scada.iec104 import points as iec104
    from bessd.scada.points import PointRow
    from bessd.scada.sunspec import points as modbus

    site = load_site(config)
    if not (scada := site.scada).servers:
        notify("note: the site has no scada section, so none of this is served yet")
        scada = Scada(
            modbus=ModbusServerSettings(control=True), iec104=Iec104ServerSettings(control=True)
        )
    rows = [PointRow._fields, *(modbus.rows(site, scada.modbus) if scada.modbus else ())]
    rows += iec104.rows(site, scada.iec104) if scada.iec104 else ()
    if as_csv:
        csv.writer(sys.stdout, lineterminator="\n").writerows(rows)
        return
    cells = [[name.upper() for name in rows[0]], *(list(map(str, row)) for row in rows[1:])]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
