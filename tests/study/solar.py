"""The example plant with a meter, and a synthetic solar field to put behind it."""

import numpy as np

from bessd.config.connection import Connection
from bessd.config.site import load_site
from bessd_sim.demo.run import plant_path

DAYLIGHT_S = 12 * 3600


def metered_plant(**connection):
    meter = {"modbus": {"host": "127.0.0.1", "port": 5030}}
    settings = Connection.model_validate({"meter": meter, **connection})
    return load_site(plant_path()).model_copy(update={"connection": settings})


def solar_field(peak_kw, from_s=0.0, episode_s=300.0, seed=0):
    """kW at a time, which counts from `from_s` after sunrise.

    Sun and cloud take turns, for `episode_s` on average. A cloud takes away 40 to 80 % of the
    power, and its edge crosses the field in 10 to 60 s.
    """
    random, knots_s, shares = np.random.default_rng(seed), [0.0], [1.0]
    while knots_s[-1] < DAYLIGHT_S:
        for share in (random.uniform(0.2, 0.6), 1.0):
            edge_s = knots_s[-1] + random.exponential(episode_s)
            knots_s += [edge_s, edge_s + random.uniform(10, 60)]
            shares += [shares[-1], share]
    t_s = np.arange(DAYLIGHT_S + 1.0)
    kw = peak_kw * np.sin(np.pi * t_s / DAYLIGHT_S) * np.interp(t_s - from_s, knots_s, shares)
    return lambda now_s: float(np.interp(from_s + now_s, t_s, kw))
