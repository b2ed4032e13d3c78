"""Each product's tests. The judges keep their own copy of the rules, apart from the services."""

from collections.abc import Callable

from bessd_sim.prequalify.judges import (
    afrr,
    britain,
    continental,
    export_limit,
    ffr,
    ieee1547,
    nordic,
    nordic_rules,
)
from bessd_sim.prequalify.judges.criteria import ProductUnderTest, Test

TESTS: dict[str, Callable[[ProductUnderTest], list[Test]]] = {
    "fcr_ce": continental.tests,
    **dict.fromkeys(nordic_rules.PRODUCTS, nordic.tests),
    "ffr": ffr.tests,
    "afrr": afrr.tests,
    **dict.fromkeys(britain.SERVICES, britain.tests),
    "ieee1547_droop": ieee1547.droop_tests,
    "volt_var": ieee1547.volt_var_tests,
    export_limit.KIND: export_limit.tests,
}
