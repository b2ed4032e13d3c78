"""Run the benchmarks that are named, or all of them, and fail if a target is missed."""

import importlib
import os
import platform
import sys
import time
import traceback
from pathlib import Path

from bessd.compiled import is_compiled


def _stolen_s() -> float:
    """Time for which the host of this virtual machine has held back each core, on average."""
    stat = Path("/proc/stat")
    ticks = int(stat.read_text().split()[8]) if stat.exists() else 0
    return ticks / os.sysconf("SC_CLK_TCK") / os.cpu_count()


def main(names: list[str]) -> int:
    files = sorted(Path(__file__).parent.glob("[a-z]*.py"))
    known = [path.stem for path in files if "\ndef run(" in path.read_text()]
    if unknown := set(names) - set(known):
        print(f"no benchmark {min(unknown)}; choose from {', '.join(known)}", file=sys.stderr)
        return 2
    build = "compiled" if is_compiled() else "not compiled"
    print(f"Python {platform.python_version()} on {platform.machine()}, with the cycle {build}")
    missed = 0
    for name in names or known:
        print(f"\n{name}", flush=True)
        began_s, stolen_s = time.monotonic(), _stolen_s()
        try:
            for result in importlib.import_module(f"benchmarks.{name}").run():
                print(f"  {result}", flush=True)
                missed += not result.met
        except Exception:  # the others are still worth having
            traceback.print_exc()
            missed += 1
        took_s = time.monotonic() - began_s
        stolen = (_stolen_s() - stolen_s) / took_s
        print(f"  ({took_s:.0f} s, in which the host took {stolen:.1%} of the cores)", flush=True)
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
