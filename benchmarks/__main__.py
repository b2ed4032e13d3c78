"""Run the benchmarks that are named, or all of them, and fail if a target is missed."""

import importlib
import platform
import sys
from pathlib import Path


def main(names: list[str]) -> int:
    files = sorted(Path(__file__).parent.glob("[a-z]*.py"))
    known = [path.stem for path in files if "\ndef run(" in path.read_text()]
    if unknown := set(names) - set(known):
        print(f"no benchmark {min(unknown)}; choose from {', '.join(known)}", file=sys.stderr)
        return 2
    print(f"Python {platform.python_version()} on {platform.machine()}")
    missed = 0
    for name in names or known:
        print(f"\n{name}", flush=True)
        for result in importlib.import_module(f"benchmarks.{name}").run():
            bounds = (("at least", result.at_least), ("at most", result.at_most))
            target = " and ".join(f"{side} {x:g}" for side, x in bounds if x is not None)
            verdict = f"  ({target}: {'met' if result.met else 'MISSED'})" if target else ""
            print(f"  {result.what}: {result.measured:.5g} {result.unit}{verdict}", flush=True)
            missed += not result.met
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
