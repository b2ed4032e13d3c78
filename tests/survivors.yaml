# The mutants that no test can kill, by function and by mutmut's number, and why each is equivalent.
# `.venv/bin/mutmut browse` shows each. An edit to a function renumbers its mutants.

guard.encoded:
  Where the two are equal, either will do: [24]
guard.admit:
  A difference is finite wherever a sum of powers is: [4]
supervisor.Pause.__init__:
  The end of a pause is not read while no time is left: [4]
supervisor.Pause.end:
  The end of a pause is not read while no time is left: [2]
writes.safe_writes:
  Only at the very edge of the allowance for rounding: [35]
allocation.allocate:
  A difference is finite wherever a sum of powers is: [51]
  With no P, the merit is not used: [63]
allocation._traded:
  All units have one priority: [17]
  Dividing by a sign is multiplying by it: [56, 68]
  The clip is for rounding, which the guard would refuse too: [57, 58, 60, 69, 70, 72]
allocation._short_of_the_limit:
  A quotient has the sign of the product: [2]
  With the point on the limit, both ways give that point: [3, 6]
allocation._commonest_limit:
  The lists have one length: [5, 8, 9]
level.stores:
  Where the two are equal, either will do: [9]
level.merit_of:
  All units have one period: [8]
level.fill:
  Where the two are equal, either will do: [1]
outline._Sets.edge:
  The divisor for a step of zero, whose dividend is zero: [44]
  Where the two are equal, either will do: [28]
outline._Sets._reach_toward:
  The box ends before the battery's greatest power, where the root is zero: [51]
  numpy reads it the same way: [86, 121, 158]
  The same values in a new array: [135, 137]
outline._row:
  Dividing by a sign is multiplying by it: [31, 39]
plain.split_p:
  A sign is never zero: [13]
  numpy reads it the same way: [23]
  The guard makes every zero positive: [45]
  It changes when a curve is looked at, and not the result: [15, 32, 43, 48, 49, 50, 52]
  Nothing is greater than NaN, as nothing is than infinity: [61]
plain.split:
  A short cut to the same result: [4, 9]
  Where the two are equal, either will do: [42]
  The lists have one length: [36, 39, 40, 53, 56, 57]
registers.admitted:
  A short cut, as the ray to a feasible point ends at it: [2, 9]
registers.top_up:
  Only at the very edge of an allowance for rounding: [9, 23, 27]
  The guard gives a unit nothing on an axis that it lacks: [26, 57]
total._Chain.__init__:
  Any width above zero will do for a unit that has none: [19]
  Where the two are equal, either will do: [21]
  An upright side has no length, so its gain is not used: [32, 38]
  Any stand-in for infinity will do: [76, 83]
  Sides of one gain, or of no length, add up alike in any order: [86, 88, 91]
total._Chain.of_each:
  Where the two are equal, either will do: [5]
total.Total.__init__:
  Scaling every gain keeps their order: [25]
  Any size above zero will do for a plant that has none: [37]
total.Total.contains:
  Only at the very edge of the allowance for rounding: [6, 10, 14, 15]
total.Total.furthest:
  Any end beyond the set will do: [6, 7, 8, 18]
total.Total._active:
  Where the two are equal, either will do: [22]
total.Total._reactive:
  Where the two are equal, either will do: [23]
total.Total._nearest:
  A hair of either sign parts the two ends of a straight side: [9]
  Where the ceiling climbs, the root is past the P that was asked for, which bounds it: [21, 22, 23, 25]
total.Total.split:
  Where the two are equal, either will do: [15]
  The divisor for a sum of zero, whose dividend is zero: [62, 71]
total.Total._with_headroom:
  Where the two are equal, either will do: [27, 42, 51]
  A short cut to the same result: [28]
