# The mutants that no test can kill: by function, by the reason, and then each changed line.
# `make mutate` prints any other survivor in this form. A line is listed once for each survivor.

guard.encoded:
  Where the two are equal, either will do:
    - return math.copysign(whole if whole «< → <=» size else size, value) if whole > 0 else 0.0

guard.admit:
  A difference is finite wherever a sum of powers is:
    - "if not math.isfinite(p_kw «+ → -» q_kvar):"

writes.safe_writes:
  Only at the very edge of the allowance for rounding:
    - return point == new or all((min(slacks(c, p, q)) «>= → >» -ROUNDING_KVA for c in curves))

allocation.allocate:
  A difference is finite wherever a sum of powers is:
    - "if request == ZERO or not math.isfinite(request.p_kw «+ → -» request.q_kvar):"
  With no P, the merit is not used:
    - merit = merit_of(units, request.p_kw «> → >=» 0)
  A short cut, as points that fit each unit's own set are not short:
    - points_fit = «bool(points) → None»
    - points_fit = bool(«points → None»)
  All units have one priority:
    - points, met = _traded(request, cut_kw, total, units[«0 → 1»].solver.priority, merit)

allocation.is_short:
  Only at the very edge of the allowance for rounding:
    - return beyond_kva «> → >=» 0 and beyond_kva > sum([unit.step.s_kva for unit in units])
    - return beyond_kva > 0 and beyond_kva «> → >=» sum([unit.step.s_kva for unit in units])

allocation._traded:
  Dividing by a sign is multiplying by it:
    - p_kw = x.clip(0, wanted.p_kw) «* → /» math.copysign(1, request.p_kw)
    - q_kvar = y.clip(0, wanted.q_kvar) «* → /» math.copysign(1, request.q_kvar)
  The clip is for rounding, which the guard would refuse too:
    - p_kw = x.clip(«0 → None», wanted.p_kw) * math.copysign(1, request.p_kw)
    - p_kw = x.clip(0, «wanted.p_kw → None») * math.copysign(1, request.p_kw)
    - p_kw = x.clip(0«, wanted.p_kw → ») * math.copysign(1, request.p_kw)
    - q_kvar = y.clip(«0 → None», wanted.q_kvar) * math.copysign(1, request.q_kvar)
    - q_kvar = y.clip(0, «wanted.q_kvar → None») * math.copysign(1, request.q_kvar)
    - q_kvar = y.clip(0«, wanted.q_kvar → ») * math.copysign(1, request.q_kvar)

allocation._short_of_the_limit:
  A quotient has the sign of the product:
    - return limit_kw «* → /» cut_kw > 0 and abs(chosen_kw) <= abs(limit_kw)
  With the point on the limit, both ways give that point:
    - return limit_kw * cut_kw «> → >=» 0 and abs(chosen_kw) <= abs(limit_kw)
    - return limit_kw * cut_kw > 0 and abs(chosen_kw) «<= → <» abs(limit_kw)

allocation._commonest_limit:
  The lists have one length:
    - "for unit, share in zip(units, shares, strict=«True → None»):"
    - "for unit, share in zip(units, shares«, strict=True → »):"
    - "for unit, share in zip(units, shares, strict=«True → False»):"

held_set.HeldSet.of:
  Only at the very edge of the allowance for rounding:
    - "if self._used_s «>= → >» HOLD_S or _has_moved(self._at, now):"
  Only the sign counts:
    - signs = (math.copysign(«1 → 2», toward.p_kw), math.copysign(1, toward.q_kvar))
    - signs = (math.copysign(1, toward.p_kw), math.copysign(«1 → 2», toward.q_kvar))

held_set._has_moved:
  The lists have one length:
    - return len(held) != len(now) or not all((abs(new - old) <= MOVED * abs(old) for old, new in zip(held, now, strict=«True → None»)))
    - return len(held) != len(now) or not all((abs(new - old) <= MOVED * abs(old) for old, new in zip(held, now«, strict=True → »)))
    - return len(held) != len(now) or not all((abs(new - old) <= MOVED * abs(old) for old, new in zip(held, now, strict=«True → False»)))

level.merit_of:
  All units have one period:
    - least_s = units[«0 → 1»].solver.rules.period_s / BAND

level.fill:
  Where the two are equal, either will do:
    - "if total_kw «>= → >» lengths_kw.sum():"

outline._Sets.__init__:
  Only the sign counts:
    - p_sign, q_sign = (math.copysign(1, toward.p_kw), math.copysign(«1 → 2», toward.q_kvar))
  numpy reads it the same way:
    - columns = np.array(at).reshape(len(units), -«1 → 2»).T[:, :, None]

outline._Sets.edge:
  The divisor for a step of zero, whose dividend is zero:
    - slope = (before - residual) / np.where(step, step, «1.0 → 2.0»)
  Where the two are equal, either will do:
    - "if np.abs(step).max() «< → <=» SETTLED:"

outline._Sets._reach_toward:
  The box ends before the battery's greatest power, where the root is zero:
    - bus_v = (u_v + np.sqrt(np.maximum(u_square - sag * shares, «0.0 → 1.0»))) / 2
  numpy reads it the same way:
    - weights = (dc[:, None, :, None] * ac[None, :, None, :]).reshape(-«1 → 2», 4, units, rays)
    - c0, b, root = (np.maximum(curves[3:5], TINY_KVA), curves[5:7], curves[7:«9 → 10»])
    - excess = np.maximum(excess, root.reshape(-«1 → 2», units, rays).max(axis=0) / 2)
  The same values in a new array:
    - np.sqrt(np.abs(b * b - root, out=«root → None»), out=root)
    - np.sqrt(np.abs(b * b - root«, out=root → »), out=root)

operating_point._of_unit:
  Dividing by a sign is multiplying by it:
    - return (abs(region.corner.p_kw), abs(region.corner.q_kvar), region.share * INWARD, now.bus.u_v, 4000 * now.bus.r_ohm «* → /» p_sign / now.bus.efficiency ** p_sign, min(known_v), max(known_v), now.v_ac_v, now.v_ac_v - v_per_kvar * now.q_kvar, v_per_kvar * q_sign)
    - return (abs(region.corner.p_kw), abs(region.corner.q_kvar), region.share * INWARD, now.bus.u_v, 4000 * now.bus.r_ohm * p_sign / now.bus.efficiency ** p_sign, min(known_v), max(known_v), now.v_ac_v, now.v_ac_v - v_per_kvar * now.q_kvar, v_per_kvar «* → /» q_sign)

separate.split_p:
  A sign is never zero:
    - bounds += (region.corner[0], share * curves.largest_kw[sign «> → >=» 0], share * curves.inner_kva)
  numpy reads it the same way:
    - corners_kw, largest_kw, safe_kw = np.array(bounds).reshape(-«1 → 2», 3).T
  The guard makes every zero positive:
    - "signed_kw: list[float] = (sign * shares_kw «+ → -» 0.0).tolist()"
  It changes when a curve is looked at, and not the result:
    - bounds += (region.corner[0], share * curves.largest_kw[sign > 0], share «* → /» curves.inner_kva)
    - rounds = «0 → 1»
    - "if not (near := (shares_kw «> → >=» safe_kw)).any():"
    - "if (rounds := (rounds «+ → -» 1)) > LAZY_ROUNDS:"
    - "if (rounds := (rounds + «1 → 2»)) > LAZY_ROUNDS:"
    - "if (rounds := (rounds + 1)) «> → >=» LAZY_ROUNDS:"
    - near = caps_kw «> → >=» safe_kw
  Nothing is greater than NaN, as nothing is than infinity:
    - safe_kw[near] = «math.inf → None»

separate.split:
  A short cut to the same result:
    - "if p_kw and q_kvar and (request.s_kva «> → >=» sum((_most_kva(r) for r in regions))):"
    - shares_kw = split_p(p_kw, regions, merit) if p_kw « → or True »else [0.0] * len(regions)
  Where the two are equal, either will do:
    - "if (total_kvar := sum(each_kvar)) «< → <=» abs(q_kvar):"
  The lists have one length:
    - each_kvar = [_headroom_kvar(*each, q_kvar) for each in zip(regions, shares_kw, strict=«True → None»)]
    - each_kvar = [_headroom_kvar(*each, q_kvar) for each in zip(regions, shares_kw«, strict=True → »)]
    - each_kvar = [_headroom_kvar(*each, q_kvar) for each in zip(regions, shares_kw, strict=«True → False»)]
    - points = [Point(share_kw, q_kvar * (own / total_kvar)) for share_kw, own in zip(shares_kw, each_kvar, strict=«True → None»)]
    - points = [Point(share_kw, q_kvar * (own / total_kvar)) for share_kw, own in zip(shares_kw, each_kvar«, strict=True → »)]
    - points = [Point(share_kw, q_kvar * (own / total_kvar)) for share_kw, own in zip(shares_kw, each_kvar, strict=«True → False»)]

registers.admitted:
  A short cut, as the ray to a feasible point ends at it:
    - point = «guard.admit(region, share, unit.step) → None»
    - "if point is None «and → or» math.isfinite(share.s_kva):"

registers.top_up:
  Only at the very edge of an allowance for rounding:
    - "if left «<= → <» enough:"
    - "if left «<= → <» enough or not 0 < step[axis] <= left + 1e-09:"
    - "if left <= enough or not 0 < step[axis] «<= → <» left + 1e-09:"
  The guard gives a unit nothing on an axis that it lacks:
    - "if left <= enough or not 0 «< → <=» step[axis] <= left + 1e-09:"
    - "if new and abs(new[axis]) «> → >=» abs(point[axis]) and (new[1 - axis] == point[1 - axis]):"

total._Chain.__init__:
  Any width above zero will do for a unit that has none:
    - self._hair = HAIR * (self.reached[:, -1] + «1 → 2»)
  Where the two are equal, either will do:
    - upright = self.lengths «<= → <» self._hair[:, None]
  An upright side has no length, so its gain is not used:
    - gains = sign * self.rises / np.where(«upright → None», 1.0, self.lengths)
    - gains = sign * self.rises / np.where(upright, «1.0 → 2.0», self.lengths)
  Any stand-in for infinity will do:
    - self.gains = (np.minimum(falling, «1 → 2» / HAIR) + np.maximum(rising, -1 / HAIR)) / 2
    - self.gains = (np.minimum(falling, 1 / HAIR) + np.maximum(rising, -«1 → 2» / HAIR)) / 2
  Sides of one gain, or of no length, add up alike in any order:
    - self._order = (-self.gains).argsort(axis=None, kind=«'stable' → None»)
    - self._order = (-self.gains).argsort(axis=None«, kind='stable' → »)
    - self._order = (-self.gains).argsort(axis=None, kind='«stable → STABLE»')

total._Chain.of_each:
  Where the two are equal, either will do:
    - after = (self.reached[:, :-1] «< → <=» (x - self._hair)[:, None]).sum(axis=1)

total.PlantSet.__init__:
  Scaling every gain keeps their order:
    - self._ceiling, self._floor = (_Chain(x[:, ::-1], y[:, ::-1], 1), _Chain(x, y, -«1 → 2»))
  Any size above zero will do for a plant that has none:
    - self._size = max(self._most_p + self._most_q, «1.0 → 2.0»)

total.PlantSet.contains:
  Only at the very edge of the allowance for rounding:
    - return bool(x «<= → <» self._ceiling.sum_x[-1] + hair and y <= self._ceiling.of_sum(x) + hair and (x <= self._most_p or y >= self._floor.of_sum(x) - hair))
    - return bool(x <= self._ceiling.sum_x[-1] + hair and y «<= → <» self._ceiling.of_sum(x) + hair and (x <= self._most_p or y >= self._floor.of_sum(x) - hair))
    - return bool(x <= self._ceiling.sum_x[-1] + hair and y <= self._ceiling.of_sum(x) + hair and (x «<= → <» self._most_p or y >= self._floor.of_sum(x) - hair))
    - return bool(x <= self._ceiling.sum_x[-1] + hair and y <= self._ceiling.of_sum(x) + hair and (x <= self._most_p or y «>= → >» self._floor.of_sum(x) - hair))

total.PlantSet.furthest:
  Any end beyond the set will do:
    - "if (length := math.dist(start, end)) «> → >=» 2 * self._size:"
    - "if (length := math.dist(start, end)) > 2 «* → /» self._size:"
    - "if (length := math.dist(start, end)) > «2 → 3» * self._size:"
    - end = between(start, end, «2 → 3» * self._size / length)

total.PlantSet._active:
  Where the two are equal, either will do:
    - "if more_y - y «< → <=» WORTH * yielded:"

total.PlantSet._reactive:
  Where the two are equal, either will do:
    - return first if second.p_kw - first.p_kw «< → <=» WORTH * yielded else second

total.PlantSet._nearest:
  A hair of either sign parts the two ends of a straight side:
    - xs, slopes = supply(self._slopes, self._bends «+ → -» STRAIGHT / self._size, ceiling.lengths)
  Where the ceiling climbs, the root is past the P that was asked for, which bounds it:
    - gaps[(gaps «< → <=» 0) & (slopes > 0)] = 0.0
    - gaps[(gaps < «0 → 1») & (slopes > 0)] = 0.0
    - gaps[(gaps < 0) & (slopes «> → >=» 0)] = 0.0
    - gaps[(gaps < 0) & (slopes > 0)] = «0.0 → 1.0»

total.PlantSet.split:
  Where the two are equal, either will do:
    - "if (low := self._floor.of_each(x)).sum() «> → >=» point.q_kvar:"
  The divisor for a sum of zero, whose dividend is zero:
    - y = low + spare * min(max(point.q_kvar - low.sum(), 0.0) / (spare.sum() or «1.0 → 2.0»), 1.0)
    - return (x, y * min(point.q_kvar / (y.sum() or «1.0 → 2.0»), 1.0))

total.PlantSet._with_headroom:
  Where the two are equal, either will do:
    - "if short_y «>= → >» point.q_kvar - spared:"
    - "if short_y «>= → >» needed:"
    - "if y «>= → >» needed:"
  A short cut to the same result:
    - "if short_y >= point.q_kvar «- → +» spared:"

arbiter.CommandArbiter.review:
  Any constant will do in the key:
    - "orders = {(o.quantity, self._owner(o), o.master if o.quantity in OF_THE_PLANT else '« → XXXX»', o.unit): o for o in self.orders if (o.unit is None or o.unit in units) and (o.outlasts_restart() or not after_outage)}"

arbiter.CommandArbiter._await_parties:
  Any name that no protocol has will do:
    - self.presence.note(Contact(party, '« → XXXX»', '', -math.inf, at_s))

arbiter.CommandArbiter._fallback_limits:
  The lists have one length:
    - return [(q, kw) for q, kw in zip(LIMITS, limits_kw, strict=«True → None») if kw is not None]
    - return [(q, kw) for q, kw in zip(LIMITS, limits_kw«, strict=True → ») if kw is not None]
    - return [(q, kw) for q, kw in zip(LIMITS, limits_kw, strict=«True → False») if kw is not None]

arbiter.CommandArbiter._place:
  The lists have one length:
    - legs = tuple(zip(ends_s[1:], values, strict=«True → None»))
    - legs = tuple(zip(ends_s[1:], values«, strict=True → »))
    - legs = tuple(zip(ends_s[1:], values, strict=«True → False»))

commands._check_rights:
  The first right is lacking, and ends the check:
    - needed = any_of[:«1 → 2»] if rights.isdisjoint(any_of) else []

commands._check_value:
  Only at the very edge of the allowance for rounding:
    - "if quantity in POWERS and site.parties and (ratings «> → >=» MOST_RATINGS):"

orders.arbitrated:
  Only a hold can have no party, and every hold stands:
    - score = value if quantity in LIMITS else float(ranks.get(order.party, «0 → 1»))

presence.Presence.next_change_s:
  The orders are worked out once more, with the same result:
    - times_s = [t_s for c in self.contacts for t_s in (c.until_s, c.lost_at_s) if t_s «> → >=» now_s]

limiter.share_allowed:
  With no P, neither limit is passed:
    - most_kw = max(bounds.high_kw if total.p_kw «> → >=» 0 else -bounds.low_kw, 0.0)
