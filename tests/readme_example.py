"""The README's Python example as a new user runs it: in a replay, and then in the real daemon.

`.ci/run` runs this file in an empty folder, with the Python of an installed package.
So it imports nothing from the checkout.
"""

import os
import re
import secrets
import subprocess
import sys
import time
import urllib.request
from contextlib import ExitStack, suppress
from pathlib import Path

README = (Path(__file__).parent.parent / "README.md").read_text()
PATIENCE_S = 90
DROOP_KW = 250 * 0.15  # the most that the site's other service asks


def write_files():
    law, script = re.findall(r"```python\n(.*?)```", README, re.S)
    site = re.search(r"<<EOF\n(.*?)EOF", README, re.S)[1]
    entry = re.search(r"Add `(.*?)`", README)[1]
    Path("my_laws.py").write_text(law)
    Path("example.py").write_text(script)
    Path("site.yaml").write_text(re.sub(r"services: +\[", f"services: [{entry}, ", site))
    rows = (f"{3 * n},{49.85 if n % 2 else 50}\n" for n in range(100))
    Path("grid.csv").write_text("seconds,hz\n" + "".join(rows))
    Path("token").touch(0o600)
    Path("token").write_text(secrets.token_hex(32))


def line(text):
    program, *arguments = text.split()
    return [Path(sys.executable).with_name(program), *arguments]


def wait_for(what, condition):
    give_up_s = time.monotonic() + PATIENCE_S
    while not (found := condition()):
        if time.monotonic() > give_up_s:
            logs = "".join(path.read_text() for path in Path().glob("*.log"))
            sys.exit(f"{logs}\nThis did not happen within {PATIENCE_S} s: {what}")
        time.sleep(0.1)
    return found


def measured_kw():
    """None while the daemon does not answer."""
    address = re.search(r"listen: '(.*?)'", Path("local.yaml").read_text())[1]
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with suppress(OSError), direct.open(f"http://{address}/metrics", timeout=5) as reply:
        found = re.search(r"^bessd_converter_power_watts\S* (\S+)", reply.read().decode(), re.M)
        return found and float(found[1]) / 1000


def main():
    write_files()
    subprocess.run(line("python example.py"), check=True)
    with ExitStack() as processes:

        def start(text, **environment):
            log = Path(f"{text.split()[0]}.log")
            with log.open("w") as output:
                options = {"stdout": output, "stderr": output, "env": os.environ | environment}
                process = processes.enter_context(subprocess.Popen(line(text), **options))
            processes.callback(process.terminate)
            return log

        log = start(re.search(r"bessd-sim serve .*--write-site .*", README)[0])
        wait_for("the simulator serves", lambda: "Ctrl-C" in log.read_text())
        start("bessd run -c local.yaml", PYTHONPATH=".")
        wait_for("the daemon reads the converter", lambda: measured_kw() is not None)
        subprocess.run(line("bessd dispatch -c local.yaml --start"), check=True)
        wait_for("the class adds to the power", lambda: (measured_kw() or 0) > DROOP_KW + 4)
    print("The README's class drove the simulated converter through the daemon.")


if __name__ == "__main__":
    main()
