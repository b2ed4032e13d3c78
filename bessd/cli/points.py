import csv
import sys
from collections.abc import Iterable
from typing import Annotated

import typer

from bessd.cli.app import SitePath, load_site, notify


def points(
    config: SitePath,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print the points alone, as CSV.")] = False,
) -> None:
    """Print the SCADA point lists and the IEC 104 interoperability table, for the other party."""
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
    _print_table([[name.upper() for name in rows[0]], *rows[1:]])
    if scada.iec104:
        print("\nIEC 60870-5-104 interoperability\n")
        _print_table(iec104.interoperability(scada.iec104))
        print()
        head = "TYPE", "NAME", "MEANING", "CAUSES TAKEN", "CAUSES SENT"
        _print_table([head, *iec104.asdu_types(scada.iec104)])


def _print_table(rows: Iterable[Iterable[object]]) -> None:
    cells = [list(map(str, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
