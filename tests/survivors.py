"""Hold what `mutmut results` prints against survivors.yaml, which gives the reason for each."""

import re
import sys
from pathlib import Path

import yaml

# mutmut joins a class and its method with U+01C1.
_SURVIVOR = re.compile(r"(\w+)\.x[_\u01c1](\S+)__mutmut_(\d+): (?!timeout|killed)")


def main():
    found = {
        (f"{module}.{function.replace(chr(0x1C1), '.')}", int(number))
        for module, function, number in _SURVIVOR.findall(sys.stdin.read())
    }
    listed = yaml.safe_load(Path(__file__).with_suffix(".yaml").read_text())
    explained = {
        (function, number)
        for function, reasons in listed.items()
        for numbers in reasons.values()
        for number in numbers
    }
    for mutants, problem in ((found - explained, "survives"), (explained - found, "is gone")):
        for function, number in sorted(mutants):
            print(f"{function}, mutant {number}, {problem}")
    print(f"{len(found)} mutants survive, and {len(found & explained)} of them are explained")
    return int(found != explained)


if __name__ == "__main__":
    sys.exit(main())
