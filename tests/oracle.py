"""The feasible set by brute force, written from the equations and sharing no code with bessd.

It takes a site as plain data, and evaluates whole arrays of candidate points.
"""

from functools import cache

import numpy as np

from tests.support import site_data


class Curves:
    def __init__(self, capability):
        self.scale = capability.get("scale", 1)
        rows = {(c["v_dc_v"], c["v_ac_v"]): c for c in capability["curves"]}
        self.dc, self.ac = (sorted({key[axis] for key in rows}) for axis in (0, 1))

        def numbers(c):
            return [
                *(c["p_min_kw"], c["p_max_kw"], c["s_max_kva"]),
                *(c.get("q_min_kvar", -1e9), c.get("q_max_kvar", 1e9)),
                *c.get("q_upper", (1e9, 0, 0)),
                *c.get("q_lower", (-1e9, 0, 0)),
            ]

        values = [numbers(rows[d, a]) for d in self.dc for a in self.ac]
        self.values = np.array(values, dtype=float).T

    def weights(self, v_dc, v_ac):
        """Of each curve at each pair of voltages: the product of two triangles."""
        dc, ac = (
            np.array([np.interp(np.ravel(v), axis, peak) for peak in np.eye(len(axis))])
            for v, axis in ((v_dc, self.dc), (v_ac, self.ac))
        )
        return (dc[:, None] * ac).reshape(len(dc) * len(ac), -1)

    def hold(self, p, q, v_dc, v_ac, share=1.0):
        p_min, p_max, s, q_min, q_max, u0, u1, u2, l0, l1, l2 = self.values @ self.weights(
            v_dc, v_ac
        )
        p, q, hair = p / self.scale / share, q / self.scale / share, 1e-7
        return (
            (p_min - hair <= p)
            & (p <= p_max + hair)
            & (np.hypot(p, q) <= s + hair)
            & (q_min - hair <= q)
            & (q <= q_max + hair)
            & (q <= u0 + u1 * p + u2 * p**2 + hair)
            & (q >= l0 + l1 * p + l2 * p**2 - hair)
        )


class Oracle:
    """A plant at rest, asked for (p0, q0)."""

    def __init__(self, data, p0, q0, v_dc, v_ac, soc):
        self.converter, self.battery = data["converter"], data["battery"]
        self.curves = Curves(self.converter["capability"])
        self.margin, self.dt = (
            data["control"]["margin_pct"] / 100,
            data["control"]["period_ms"] / 1000,
        )
        self.p0, self.q0, self.v_dc, self.v_ac, self.soc = p0, q0, v_dc, v_ac, soc
        # Each method's answer is held against the same searches.
        self.last_on_line, self.least_distance = (
            cache(self.last_on_line),
            cache(self.least_distance),
        )
        rows = self.battery["model"]

        def at_soc(values):
            return np.interp(soc, [row["soc_pct"] for row in rows], values)

        self.r = at_soc([row["rs_ohm"] for row in rows])
        for k in range(3):
            r, c = (at_soc([row[key][k] for row in rows]) for key in ("r_ohm", "c_f"))
            self.r += r * (1 - np.exp(-self.dt / (r * c)))
        self.far = (
            1.01
            * self.curves.scale
            * max(c["s_max_kva"] for c in self.converter["capability"]["curves"])
        )

    def feasible(self, p, q):
        p, q = np.broadcast_arrays(np.atleast_1d(p).astype(float), q)
        converter, battery, m, hair = self.converter, self.battery, self.margin, 1e-9
        ok = (
            (p * self.p0 >= 0)
            & (abs(p) <= abs(self.p0))
            & (q * self.q0 >= 0)
            & (abs(q) <= abs(self.q0))
        )
        p_dc = 1000 * np.where(p > 0, p / converter["efficiency"], p * converter["efficiency"])
        square = self.v_dc**2 - 4 * self.r * p_dc
        v_dc = (self.v_dc + np.sqrt(np.maximum(square, 0))) / 2
        i = p_dc / v_dc
        soc = self.soc - 100 * i * self.dt / (3600 * battery["capacity"][0]["ah"])
        v_ac = self.v_ac + converter.get("coupling_reactance_ohm", 0) * 1000 * q / self.v_ac
        low, high = converter["dc_voltage_v"]["min"], converter["dc_voltage_v"]["max"]
        ok &= (square >= 0) & (abs(i) <= battery["max_current_a"] * (1 - m) + hair)
        ok &= (p <= 0) | (v_dc >= low + m * (high - low) - hair) & (
            soc >= battery["soc_pct"]["min"] - 1e-13
        )
        ok &= (p >= 0) | (v_dc <= high - m * (high - low) + hair) & (
            soc <= battery["soc_pct"]["max"] + 1e-13
        )
        if len(self.curves.ac) > 1:
            low, high = self.curves.ac[0], self.curves.ac[-1]
            ok &= low <= self.v_ac <= high
            if converter.get("coupling_reactance_ohm"):
                ok &= (q <= 0) | (v_ac <= high - m * (high - low) + hair)
                ok &= (q >= 0) | (v_ac >= low + m * (high - low) - hair)
        for dc in (self.v_dc, v_dc):
            for ac in (self.v_ac, v_ac):
                ok &= self.curves.hold(p, q, dc, ac, 1 - m)
        return ok | ((p == 0) & (q == 0))

    def last_on_line(self, start, end):
        """The feasible point furthest along a line, by ever finer scans."""
        start, way = np.array(start, dtype=float), np.subtract(end, start)
        low, high = 0.0, min(1.0, self.far / max(np.hypot(*way), 1e-9))
        for _ in range(3):
            shares = np.linspace(low, high, 201)
            good = np.flatnonzero(self.feasible(*(start[:, None] + way[:, None] * shares)))
            best = good[-1] if good.size else 0
            low, high = shares[best], shares[min(best + 1, 200)]
        return start + way * low

    def least_distance(self):
        """Scan the box, then zoom in on the feasible points that could be the nearest."""
        ends = np.clip([self.p0, self.q0], -self.far, self.far)
        low, high, best = np.zeros(2), np.ones(2), np.hypot(self.p0, self.q0)
        for _ in range(5):
            x, y = (g.ravel() for g in np.meshgrid(*np.linspace(low, high, 41).T))
            distance = np.hypot(self.p0 - x * ends[0], self.q0 - y * ends[1])
            distance[~self.feasible(x * ends[0], y * ends[1])] = np.inf
            if np.isinf(distance.min()):
                break
            best, cell = min(best, distance.min()), (high - low) / 40
            close = np.argsort(distance)[:4]
            chosen = np.array([x[close], y[close]])[:, np.isfinite(distance[close])]
            low = np.maximum(chosen.min(axis=1) - 2 * cell, 0)
            high = np.minimum(chosen.max(axis=1) + 2 * cell, 1)
        return best

    def shortfall(self, priority, p, q):
        """In kVA, as the accuracy of each priority is defined."""
        p0, q0 = self.p0, self.q0
        if priority == "nearest":
            return np.hypot(p0 - p, q0 - q) - self.least_distance()
        if priority == "radial":
            return np.hypot(*(self.last_on_line((0, 0), (p0, q0)) - (p, q)))
        first, second = (((p0, 0), ((p, 0), (p, q0))), ((0, q0), ((0, q), (p0, q))))[
            priority == "reactive"
        ]
        axis = int(priority == "reactive")
        return max(
            abs(self.last_on_line((0, 0), first)[axis]) - abs((p, q)[axis]),
            abs(self.last_on_line(*second)[1 - axis]) - abs((p, q)[1 - axis]),
        )


def random_site(rng):
    """A plant of any size, with any of the optional limits, and curves that bend unevenly."""
    rating = float(10 ** rng.uniform(1.5, 3.7))
    v_min = float(rng.uniform(350, 1100))
    v_max, v_ac = v_min * float(rng.uniform(1.2, 1.5)), float(rng.choice([300, 400, 480, 690]))
    dc_axis = np.linspace(v_min, v_max, rng.integers(1, 5)) * rng.uniform(0.97, 1.03)
    ac_axis = v_ac * (np.linspace(0.88, 1.1, n) if (n := rng.integers(1, 5)) > 1 else np.ones(1))
    u = rng.uniform
    base = {
        "p": u(0.5, 1.1),
        "n": u(0.5, 1.1),
        "q": u(0.3, 1),
        "m": u(0.3, 1),
        "u": u(0.3, 1),
        "l": u(0.4, 1.1),
    }
    keys = [key for key in ("q_min_kvar", "q_max_kvar", "q_upper", "q_lower") if u() < 0.55]
    with_dc, with_ac, tilt, bend = u(0, 1.2), u(0, 2), u(-0.25, 0.25) * (u() < 0.5), u(0, 0.7)
    curves = []
    for dc in dc_axis:
        for ac in ac_axis:
            x, y = (dc - v_min) / (v_max - v_min), ac / v_ac - 1
            c0 = max(0.05, base["u"] + with_dc * x - with_ac * y) * u(0.97, 1.03)
            optional = {
                "q_min_kvar": float(-rating * base["m"] * (1 + y)),
                "q_max_kvar": float(rating * base["q"] * (1 + 0.2 * x)),
                "q_upper": [float(rating * c0), tilt, -bend / rating * u(0.9, 1.1)],
                "q_lower": [float(-rating * base["l"] * (1 + y)), -tilt / 2, bend / rating],
            }
            curves.append(
                {
                    "v_dc_v": float(dc),
                    "v_ac_v": float(ac),
                    "p_min_kw": float(-rating * base["n"] * (1 + 0.1 * x)),
                    "p_max_kw": float(rating * base["p"] * (1 + 0.2 * x)),
                    "s_max_kva": float(rating * min(1 + y, 1.05) * u(0.98, 1.02)),
                    **{key: optional[key] for key in keys},
                }
            )
    rated_a = 1000 * rating / v_min
    rs = u(0.01, 0.08) * v_min / rated_a
    model = [
        {"soc_pct": soc, "e_v": v_min + (v_max - v_min) * share, "rs_ohm": rs * u(0.8, 1.3),
         "r_ohm": [rs, rs / 2, rs / 8], "c_f": [600 / rs, 30 / rs, 4 / rs]}
        for soc, share in ((0, 0.1), (50, 0.45), (100, 0.85))
    ]  # fmt: skip
    return site_data(
        {
            "converter.rating_kva": rating,
            "converter.nominal_voltage_v": v_ac,
            "converter.efficiency": u(0.9, 1),
            "converter.coupling_reactance_ohm": u(0, 0.1) * v_ac**2 / 1000 / rating * (u() < 0.8),
            "converter.dc_voltage_v": {"min": v_min, "max": v_max},
            "converter.capability": {"scale": float(rng.choice([1, 1, 0.8])), "curves": curves},
            "battery.max_current_a": rated_a * u(0.6, 1.4),
            "battery.capacity": [{"current_a": 0, "ah": rated_a * u(0.5, 2)}],
            "battery.model": model,
            "control.margin_pct": float(rng.choice([0, 1, 3])),
        }
    )


def random_row(rng, data):
    """A request and a state, often at the edge of the DC or SoC window."""
    converter, u = data["converter"], rng.uniform
    s, angle = converter["rating_kva"] * rng.choice([u(0.3, 1.3), u(1, 3), 20]), u(-np.pi, np.pi)
    p0, q0 = s * np.cos(angle) * (u() > 0.05), s * np.sin(angle) * (u() > 0.1)
    low, high = converter["dc_voltage_v"]["min"], converter["dc_voltage_v"]["max"]
    v_dc = low + (high - low) * rng.choice([u(), u(), u(-0.02, 0.12), u(0.88, 1.02)])
    soc = rng.choice([u(11, 89)] * 6 + [10 + u(-0.001, 0.004), 90 - u(-0.001, 0.004)])
    return [float(x) for x in (p0, q0, v_dc, converter["nominal_voltage_v"] * u(0.87, 1.11), soc)]
