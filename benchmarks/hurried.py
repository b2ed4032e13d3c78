"""`bessd run -c SITE` at a period shorter than a site file may ask for: a long life in minutes."""

import sys
from pathlib import Path

from bessd.config.site import load_site
from bessd.daemon.process import run_daemon

if __name__ == "__main__":
    path = Path(sys.argv[-1])
    site = load_site(path)
    control = site.control.model_copy(update={"period_ms": 2})
    run_daemon(site.model_copy(update={"control": control}), path, dry_run=False)
