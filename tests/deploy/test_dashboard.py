import itertools
import json
import math
import shutil
import subprocess
import sys
from urllib.parse import urlencode

import pytest
import yaml

from bessd_sim.servers.local_copy import local_copy
from tests.deploy.live import eventually, get, process, simulator
from tests.deploy.test_alerts import promtool_test
from tests.support import ROOT, free_port, program, units, write_site

GRAFANA = ROOT / "config" / "grafana"
DASHBOARD, OF_UNITS = (
    json.loads((GRAFANA / "dashboards" / f"{name}.json").read_text())
    for name in ("bessd", "bessd-units")
)
PANELS = [panel for panel in DASHBOARD["panels"] + OF_UNITS["panels"] if panel["type"] != "row"]
SITE = "Süd 1 (a+b)"
VARIABLES = {"$site": SITE, "$unit": ".*", "$__rate_interval": "1m", "$__range": "30m"}


@pytest.mark.parametrize(("dashboard", "more"), [(DASHBOARD, []), (OF_UNITS, ["unit"])])
def test_panels_follow_the_variables_and_do_not_overlap(dashboard, more):
    variables = [variable["name"] for variable in dashboard["templating"]["list"]]
    assert variables == ["datasource", "site", *more]
    for panel in filter(PANELS.__contains__, dashboard["panels"]):
        assert panel["datasource"]["uid"] == "${datasource}"
        for target in panel["targets"]:
            of_all_sites = target["legendFormat"] == "{{site}}"
            selectors = 0 if of_all_sites else target["expr"].count("bessd_")
            assert target["expr"].count('{site="$site"') == selectors, target["expr"]
    cells = [
        cell
        for x, y, w, h in (map(panel["gridPos"].get, "xywh") for panel in dashboard["panels"])
        for cell in itertools.product(range(x, x + w), range(y, y + h))
    ]
    assert len(cells) == len(set(cells))
    assert max(x for x, _ in cells) == 23


@pytest.mark.parametrize(
    ("series", "shown"),
    [
        ({}, {"state": "no data", "fault": "no data", "limit": "no data"}),
        ({'bessd_state{state="serving"}': "1", 'bessd_fault{fault="a"}': "0"}, {"fault": "none"}),
    ],
)
def test_a_panel_that_shows_a_name_is_never_blank(tmp_path, series, shown):
    """Grafana ignores noValue there, so the query itself must supply the word."""
    named = [p["targets"][0] for p in PANELS if p.get("options", {}).get("textMode") == "name"]
    queries = {query["legendFormat"].strip("{}"): query["expr"] for query in named}
    checks = [
        {
            "expr": queries[label].replace("$site", "north"),
            "exp_samples": [{"labels": f'{{{label}="{word}"}}', "value": 1}],
        }
        for label, word in shown.items()
    ]
    assert series or shown.keys() == queries.keys()
    promtool_test(tmp_path, series, promql_expr_test=checks)


def test_provisioning_points_at_the_dashboard_and_knows_the_scrape_interval():
    provider, source = (
        yaml.safe_load((GRAFANA / "provisioning" / kind / "bessd.yml").read_text())
        for kind in ("dashboards", "datasources")
    )
    prometheus = yaml.safe_load((ROOT / "config/prometheus/prometheus.yml").read_text())
    assert provider["providers"][0]["options"]["path"] == "/etc/bessd/grafana/dashboards"
    interval = source["datasources"][0]["jsonData"]["timeInterval"]
    assert interval == prometheus["global"]["scrape_interval"]


def prometheus(folder, target, listen):
    """With the example configuration, but for its target and its pace."""
    folder = shutil.copytree(ROOT / "config" / "prometheus", folder / "prometheus")
    config = yaml.safe_load((folder / "prometheus.yml").read_text())
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config["scrape_configs"][0]["static_configs"] = [{"targets": [target]}]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    return process(
        program("prometheus"),
        f"--config.file={folder}/prometheus.yml",
        f"--storage.tsdb.path={folder}/data",
        f"--web.listen-address={listen}",
    )


@pytest.mark.long
def test_every_panel_has_data_from_the_real_daemon(tmp_path):
    meter = {"modbus": {"host": "127.0.0.1", "port": 5022}}
    connection = {"meter": meter, "export_limit_kw": 5000, "import_limit_kw": 5000}
    source = write_site(tmp_path, {"name": SITE, "units": units(2), "connection": connection})
    target = str(local_copy(source, site_path := tmp_path / "local.yaml").http.listen)
    listen = f"127.0.0.1:{free_port()}"

    def api(route, **parameters):
        return json.loads(get(f"http://{listen}/api/v1/{route}?{urlencode(parameters)}"))["data"]

    def has_data(expr):
        for variable, text in VARIABLES.items():
            expr = expr.replace(variable, text)
        results = api("query", query=expr)["result"]
        assert any(math.isfinite(float(result["value"][1])) for result in results), expr
        assert "no data" not in str(results), expr

    # A request beyond the curves and a warning, so that the panels of limits and faults have news.
    with (
        prometheus(tmp_path, target, listen),
        simulator(site_path, "grid_frequency=49.8", "converter_warning"),
        process(sys.executable, "-m", "bessd", "run", "-c", site_path),
    ):
        for panel in PANELS:
            for query in panel["targets"]:
                eventually(lambda query=query: has_data(query["expr"]))
        selector = DASHBOARD["templating"]["list"][1]["query"]
        metric, label = selector.removeprefix("label_values(").removesuffix(")").split(", ")
        assert api(f"label/{label}/values", **{"match[]": metric}) == [SITE]
        assert {rule["health"] for rule in api("rules")["groups"][0]["rules"]} == {"ok"}
        scrape = get(f"http://{target}/metrics")
    subprocess.run([program("promtool"), "check", "metrics"], input=scrape.encode(), check=True)
