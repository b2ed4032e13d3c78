"""Run the studies that are named, or all of them, and fail if a bound is missed."""

import argparse
import importlib
import sys
import time
from pathlib import Path

FOLDER = Path(__file__).parent


def main() -> int:
    files = sorted(FOLDER.glob("[a-z]*.py"))
    known = [path.stem for path in files if "\ndef run(" in path.read_text()]
    parser = argparse.ArgumentParser(prog="python -m evidence", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(known))
    parser.add_argument(
        "--short", action="store_true", help="fewer cases, with the plots in build/evidence/"
    )
    options = parser.parse_args()
    if unknown := set(options.names) - set(known):
        parser.error(f"no study {min(unknown)}; choose from {', '.join(known)}")
    images = FOLDER.parent / ("build/evidence" if options.short else "docs/images")
    images.mkdir(parents=True, exist_ok=True)
    missed = 0
    for name in options.names or known:
        print(name, flush=True)
        began_s = time.process_time()
        for result in importlib.import_module(f"evidence.{name}").run(options.short, images):
            print(f"  {result}", flush=True)
            missed += not result.met
        print(f"  ({time.process_time() - began_s:.0f} s of processor time)\n", flush=True)
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
