# What each key means, by the class in bessd/config that defines it. This is the one source of the
# descriptions in the JSON Schemas and of the tables in the manual.

# The site file

Site:
  version: The version of this file's format.
  name: Shown on the live page, and the `site` label of every metric. Unique within a fleet. By default, the converter's address.
  grid: The grid, and where it is measured.
  converter: The converter and its limits. With `units`, what the converters have in common.
  battery: The battery, its BMS and its model. With `units`, what the batteries have in common.
  units: For a site with several converters, each with its own battery. Up to 200.
  connection: The connection point, for a site with a meter or with export or import limits.
  services: The services to provide. Their requests add up.
  grid_code: The functions that the connection agreement demands. They act whatever is sold.
  control: How the set-point is found.
  http: The live page, the metrics and the commands.
  scada: The servers for Modbus and IEC 60870-5-104 clients.
  parties: Who may command the plant, the highest rank first. Up to 32.
  records: The CSV record of every cycle.
  standby: The link to the other computer of a standby pair.
Unit:
  name: Shown on the live page, and the `unit` label of its metrics.
  converter: Merged into the site's `converter`, key by key and at any depth. A list replaces the common list.
  battery: Merged into the site's `battery` in the same way.
Grid:
  nominal_frequency_hz: The grid's nominal frequency. With the wrong value, the set-point stays at zero.
  nominal_voltage_v: Line to line, where the source measures. Voltage services refer to it. Required unless the source is the converter.
  source: The device that measures frequency and voltage. By default, the converter.
  backup_source: Takes over while `source` fails.
  short_circuit_ratio: The grid's short-circuit power divided by the rating. It is the first estimate of the grid's reactance, and `check` uses it to test the voltage and frequency services. With a connection meter, `check` assumes 3 for the voltage services.
PmuSource:
  kind: A PMU or a concentrator that speaks IEEE C37.118.
  host: Its name or IP address.
  port: The port for commands and data.
  idcode: The stream's id code. With a wrong code, a PMU usually does not answer.
  transport: How the stream is carried.
  station: A station's name or id code, if the stream has several.
  phasors: One voltage phasor, or phases A, B and C in that order. Needed if the choice is unclear.
  nominal_voltage_v: Line to line, if it measures at another level than `grid.nominal_voltage_v`.
MeterSource:
  kind: A meter on Modbus.
  modbus: The meter's Modbus link.
  profile: "`sunspec`, a name from `bessd profiles`, or the path of a register map, relative to this file."
  nominal_voltage_v: Line to line, if it measures at another level than `grid.nominal_voltage_v`.
ConverterSource:
  kind: The converter's own measurement, at its terminals.
Modbus:
  host: The device's name or IP address. Required unless `serial` is given.
  port: Its TCP port. Devices with the same host and port share one connection.
  framing: "`rtu` for a transparent gateway, which passes serial frames through unchanged."
  single_connection: Set it if a second TCP connection ends the first. A standby node or a successor then connects only when it takes over.
  serial: The path of a serial port, for Modbus RTU. Several devices may share one port.
  baud: The serial line's speed. Behind a gateway it is optional, and lets `check` test the period.
  parity: The serial line's parity.
  stop_bits: The serial line's stop bits.
  unit: The device's Modbus unit id.
  timeout_ms: How long to wait for a reply. Unless given, it grows for a slow device. Above 300, one lost reply can interrupt service.
  pause_ms: A pause between a reply and the next request, for a device that needs one.
  interval_ms: The time between two readings of a slow device, and between two set-points. 0 is every cycle. By default, that of its register map.
  connect_pause_ms: A pause between connecting and the first request. By default, found automatically.
  max_read: The most registers in one read. By default, found automatically.
  write_function: The function that writes a single register. By default, found automatically.
  endpoints: Where the further endpoints of the device's register map are.
Endpoint:
  name: The endpoint's name in the register map.
  host: Its name or IP address. By default, the device's own.
  port: Its TCP port. By default, the device's own.
  unit: Its Modbus unit id. By default, the one that the map gives, or else the device's own.
MapEndpoint:
  name: The name by which entries and the site file refer to it.
  unit: Its usual Modbus unit id, at the device's own address. The site file then need not list it.
  optional: A site file may leave it out. Its measurements and statuses are then not read.
Converter:
  modbus: The converter's Modbus link.
  profile: "`sunspec`, a name from `bessd profiles`, or the path of a register map, relative to this file."
  invert: The values for which the vendor uses the opposite sign.
  accept_that_power_stays_on_if_bessd_dies: Allows a converter with no reversion timer or watchdog.
  powered_from_dc: True if the converter answers only while the battery is connected. `--start` then connects the battery first.
  rating_kva: The rated apparent power, and the base for percentages and tolerances. If curves are given, they set the limit instead.
  nominal_voltage_v: Line to line, at its terminals.
  efficiency: The efficiency in one direction, between the DC and AC sides.
  coupling_reactance_ohm: The reactance from the terminals to the stiff grid, at the converter's voltage level. It predicts how Q moves the AC voltage.
  response_time_s: The time from a write until the measured output shows 90 % of the change. bessd checks the output after twice this time.
  dc_voltage_v: The window in which the DC bus is kept. Required unless the unit has no DC side.
  capability: The points (P, Q) that it accepts.
Window:
  min: The lower end.
  max: The upper end.
Capability:
  scale: Multiplies every curve about the origin.
  curves: One curve for each pair of a DC and an AC voltage, all with the same keys. By default, a circle of `rating_kva` that shrinks with the AC voltage.
Curve:
  v_dc_v: The DC voltage at which this curve holds. Required unless the unit has no DC side.
  v_ac_v: The AC voltage at which it holds, line to line at the terminals.
  p_min_kw: The most that it charges, as a negative number.
  p_max_kw: The most that it discharges.
  s_max_kva: The greatest apparent power.
  q_min_kvar: The least Q, as a negative number.
  q_max_kvar: The greatest Q.
  q_upper: "`[c0, c1, c2]` for Q ≤ c0 + c1 P + c2 P², in kW and kvar, with c0 ≥ 0 and c2 ≤ 0."
  q_lower: "`[c0, c1, c2]` for Q ≥ c0 + c1 P + c2 P², in kW and kvar, with c0 ≤ 0 and c2 ≥ 0."
Battery:
  modbus: The BMS's Modbus link.
  profile: "`sunspec`, a name from `bessd profiles`, or the path of a register map, relative to this file."
  invert: "`[current]` if the BMS counts charging as positive."
  energy_kwh: Its nominal energy, from 0 to 100 %. Required unless `capacity` is given.
  nominal_voltage_v: Its nominal DC voltage. Required unless `model` is given, or the unit has no DC side.
  chemistry: Chooses a typical model. Required unless `model` is given, or the unit has no DC side.
  soc_pct: The window in which the state of charge is kept, in per cent. By default, 5 to 95.
  max_current_a: The greatest DC current, in either direction. The BMS's live limits apply as well. By default, all that the converter can draw.
  capacity: The capacity against the current's magnitude, interpolated. One row is enough. By default, `energy_kwh` divided by the nominal voltage.
  model: The equivalent circuit by state of charge, interpolated, and held beyond the end rows. By default, one that is typical of `chemistry`.
CapacityRow:
  current_a: The current's magnitude.
  ah: The capacity at that current.
ModelRow:
  soc_pct: The state of charge at which this row holds.
  e_v: The open-circuit voltage.
  rs_ohm: The series resistance.
  r_ohm: The resistances of the three RC branches. 0 leaves a branch out.
  c_f: Their capacitances.
Control:
  period_ms: The time from one cycle to the next.
  method: "`table` uses a table built at start-up. `optimizer` solves in each cycle, which is more accurate and slower."
  priority: What is sent when the request is infeasible. `nearest` is the closest point, `radial` keeps the power factor, `active` serves P first, and `reactive` Q.
  margin_pct: The safety margin from the curves, the current limits, and each end of the DC and AC windows.
  table_step_deg: The angle between the table's entries.
  ramp_kw_per_s: The fastest that the request for P may change.
  max_request_kva: Limits the apparent power of the request and of the set-point. Use it to commission at low power.
GridCode:
  rated_kw: The power that per cents refer to. By default, the sum of the converters' ratings.
  overfrequency: LFSM-O. The plant lowers its power while the frequency is above `start_hz`.
  underfrequency: LFSM-U. The plant raises its power while the frequency is below `start_hz`.
  ramp_pct_per_s: The ramps, in per cent of `rated_kw` per second.
  after_event_s: How long the `after_event` ramp applies after LFSM has ended.
  reactive: The reactive modes. Without this key, the Q services and a Q set-point add up.
  ride_through: Keeps the set-points steady during a voltage dip or swell. `{}` takes the defaults.
LfsmSettings:
  start_hz: The frequency at which the response begins.
  droop_pct: The further change in frequency, in per cent of nominal, that changes the power by `rated_kw`.
RampSettings:
  dispatch: For every change of the baseline.
  limit: For following a party's new export or import limit.
  after_event: For the baseline, after LFSM has acted.
  restart: For the baseline's return after the plant was out of service.
ReactiveSettings:
  modes: The names of the Q services that are modes 1, 2 and so on. Mode 0 is `fixed`, the Q set-point.
  default: The mode that applies while no party has chosen one.
  response_time_s: The first-order lag that all modes share, as the time to 90 %.
  max_pct: The most reactive power that a mode may ask for, in per cent of `rated_kw`.
RideThroughSettings:
  below_pu: The ride-through begins below this voltage, per unit of nominal.
  above_pu: It also begins above this voltage.
  longest_s: After the voltage has been outside the band for this long, the ordinary rules apply again.
Connection:
  meter: The meter at the connection point. It may be the grid source too.
  regulate: Corrects the set-point so that the power at the meter equals the request.
  max_correction_pct: The most that regulation may add to P or to Q, in per cent of the rating.
  export_limit_kw: The most that may be exported. With no meter, it applies to the converters' sum.
  import_limit_kw: The most that may be imported, as a positive number.
  defend_limits: Also charges or discharges to keep other generation or load within the limits.
  losses: The losses of the transformer and the auxiliaries, for forecasts only. With a meter, 0.5 % and 1 % of the rating are assumed.
Meter:
  modbus: The meter's Modbus link.
  profile: "`sunspec`, a bundled profile, or the path of a register map, relative to this file."
  invert: The readings whose sign is reversed. P should be positive for export, and Q where it raises the voltage.
  refresh_s: How often its values change, at the slowest. `bessd dispatch --test-meter` measures it.
  delay_s: How old its values are when they change, at the most. The same test measures it.
Losses:
  idle_kw: The losses at zero power.
  load_kw: The additional losses at the rated power. They grow with the square of the power.
Http:
  listen: "`HOST:PORT`. Quote an IPv6 address: `\"[::1]:9108\"`."
  token_file: A file that holds the token for commands. Without it, commands are off. Under systemd, `token` names the systemd unit's credential.
  tls: Serves HTTPS in place of HTTP.
TlsSettings:
  cert_file: The server's certificate, followed by any intermediate certificates, in PEM form.
  key_file: The certificate's private key, in PEM form and without a password.
MutualTlsSettings:
  ca_file: The authorities that may sign a client's certificate, in PEM form.
PartySettings:
  name: Shown in the status, the log, the metrics and the audit trail.
  may: "Its rights: `dispatch`, `reactive`, `limit`, `afrr`, `award`, `pause` and `operate`."
  hosts: The addresses or networks of its Modbus and IEC 104 clients. A redundant pair is one party.
  certificate: The common name of its IEC 104 client certificate.
  token_file: A file that holds its token for HTTP.
  on_loss: What becomes of its SCADA orders when none of its hosts is connected.
  releasable: Lets a party with the right `operate` end this party's orders while it is not connected.
OnLoss:
  after_s: How long the party may be disconnected before the other keys apply.
  dispatch: Its P set-point.
  reactive: Its Q set-point, reactive mode and power factor.
  limit: Its export and import limits.
  pause: Its pause.
  export_limit_kw: A fallback limit, in force while the party is lost.
  import_limit_kw: The same for import.
Scada:
  modbus: Shows the plant as one SunSpec device. Off unless it is listed; `{}` takes the defaults.
  iec104: An IEC 60870-5-104 server (a controlled station). Off unless it is listed.
ModbusServerSettings:
  listen: "`HOST:PORT`."
  unit: The Modbus unit id that the server answers to.
  control: Allows writes. Without `parties`, any client in `allow` can then command power.
  allow: The addresses and networks that may connect, besides the parties.
Iec104ServerSettings:
  listen: "`HOST:PORT`."
  common_address: The station's common address of ASDU.
  control: Allows commands. Without `parties`, any client in `allow` can then command power.
  allow: The addresses and networks that may connect, besides the parties.
  timeout_s: Without `parties`, how long a set-point stays after its sender disconnects. For a limit or a pause, the time counts from the last client.
  points: "Changes to points, by name. An entry is an address, as in `{p_kw: 30001}`, or has the keys below."
  time_tags: Sends spontaneous values with their time, and queues changes of state while a link is lost.
  time_zone: The zone of the time tags in both directions, such as `Europe/Berlin`.
  max_command_age_s: A command whose time tag is off by more is refused, unless it tightens a limit or pauses.
  k: The most frames that bessd sends without an acknowledgement.
  w: bessd acknowledges after this many frames. By default 8, or two thirds of `k` if that is less.
  t1_s: bessd closes a connection that leaves a frame unanswered for this long.
  t2_s: bessd acknowledges a frame within this time. By default 10, or two thirds of `t1_s` if that is less.
  t3_s: bessd sends a test frame after this long without a frame from the master.
  tls: Serves TLS, and requires a certificate of each client.
PointSettings:
  address: The information object address.
  scale: The value on the wire is the point's value times this. A feedback has the scale of its command by default.
  deadband: A larger change is sent spontaneously. It is in the point's own unit, before the scale.
Standby:
  listen: This node's address for the link to its partner, as `HOST:PORT`.
  peer: The partner's `listen`.
  key_file: A file with the secret that authenticates the link. It is the same on both nodes.
  preferred: Set it on one node. That node becomes active if both start together.
Records:
  enabled: Whether cycles are recorded.
  max_mb: The most disk space that the records use. The oldest files are deleted first.
  input_log_mb: The most disk space that the input log uses, apart from `max_mb`. 0 turns that log off.

# The entries under services

Entry:
  kind: Which service this is. A product's kind brings the defaults of its other keys.
  name: A name of your choice, unique within the site. `grid_code.reactive.modes` refers to it.
  windows: When it runs. Without this key, always.
TimeWindow:
  start: A time of day such as `"23:00"`, or a date and time such as `2027-01-31T23:00`.
  end: The same forms as `start`. A time of day that is not after `start` is on the next day.
  days: The days on which a daily window starts.
  time_zone: An IANA name such as `Europe/Oslo`. Needed unless both ends carry an offset.
TargetBand:
  min_pct: Below this SoC, the battery is charged to the middle of the band.
  max_pct: Above this, it is discharged to the middle.
  power_kw: The power with which that is done.
Sold:
  capacity_kw: The power that has been sold.
  endurance_min: How long that power must last. A dispatch may not use this energy.
  full_s: The time allowed for a full response. `check` warns if the site is slower.
  recovery_share: The most that the baseline may be, as a share of the capacity.
  prepare_min: How long before a window or an awarded block the charge is brought into range.
  awarded: It runs only during its awards. Its `capacity_kw` is then the most that may be awarded.
  charge_management: With `external`, bessd only advises the baseline that restores the charge, and the trader sends it.
WithMargin:
  margin_min: Charge management starts at the required endurance plus this margin. It stops at the endurance plus 1.5 times the margin.
Afrr:
  capacity_kw: The power that has been sold, each way. It may be left out if a side is given.
  up_kw: The most that is discharged, if less than `capacity_kw`.
  down_kw: The most that is charged, if less than `capacity_kw`.
  hold_s: How long a set-point stays in force when no new one comes.
  release_s: The time that it then takes from the full capacity to zero.
FrequencyDroop:
  kw_per_hz: The gain. The line passes through the nominal frequency.
  deadband_hz: The response is zero within this distance from the nominal frequency.
  target_soc: A band that the state of charge is brought back into.
VoltageDroop:
  kvar_per_v: The gain. The line passes through `grid.nominal_voltage_v`.
  deadband_v: The response is zero within this distance from the nominal voltage.
  response_time_s: A first-order lag, as the time to 90 %.
FrequencyCurve:
  curve: Points of `[Hz, share of the capacity]`, in rising order.
  response_time_s: A first-order lag, as the time to 90 %.
PythonEntry:
  class: "Your subclass of `bessd.Service`, as `module:Class`. It is imported from Python's path."
  capacity_kw: Its P is cut to this, in each direction.
  capacity_kvar: The same for its Q.
  options: The keywords for its constructor.
VoltageCurve:
  curve: Points of `[per unit of the nominal voltage, share of the base]`, in rising order.
  base_kva: What a share of 1 is. By default, the converter's rating.
  response_time_s: A first-order lag, as the time to 90 %.
PowerFactor:
  cos_phi: The power factor to keep.
  direction: Which way Q goes while the plant discharges. `absorb` (under-excited) lowers the voltage, and `inject` raises it.
  when_charging: Whether Q goes the `same` way while it charges, or the `opposite` way.
  response_time_s: A first-order lag, as the time to 90 %.
QOfP:
  curve: Points of `[P, Q]`, both as shares of the base, in rising order of P.
  base_kva: What a share of 1 is. By default, the rating.
  response_time_s: A first-order lag, as the time to 90 %.
Ieee1547Droop:
  capacity_kw: The rated power, which is the droop's base and its limit.
  deadband_hz: The line begins this far from nominal.
  droop_pct: The change in frequency, in per cent of nominal, that asks for the whole capacity.
  response_time_s: A first-order lag, as the time to 90 %.
  target_soc: A band that the state of charge is brought back into.
Continental:
  deadband_hz: The response is zero within this distance from the nominal frequency.
  full_hz: The deviation at which the response is the whole capacity.
  alerts: Pairs of `[deviation in Hz, seconds]`. The alert state begins when any pair is exceeded.
  reserve_below_min: In the alert state, reserve mode begins below this endurance.
  mean_s: The length of the frequency mean that reserve mode uses as its reference, and of the change into and out of that mode.
Nordic:
  serves: The direction in which it regulates. `up` discharges.
  zero_hz: The frequency at which the response begins.
  band_hz: The further deviation at which the response is the whole capacity.
  nem_on_min: Normal energy management begins below this endurance.
  nem_off_min: Normal energy management ends at this endurance.
  aem_on_min: Alert energy management begins below this endurance.
  aem_off_min: Alert energy management ends at this endurance.
  mean_s: The length of the means in normal and alert energy management.
Ffr:
  trigger_hz: The burst begins at or below this frequency. The rules offer 49.7, 49.6 and 49.5.
  support_s: How long full power is held after `full_s`. The rules offer 5 and 30.
  support_share: The power that is asked meanwhile, as a share of the capacity.
  release_s: The time over which the power then falls to zero.
  wait_s: The time after the release until recharging or another burst may begin.
British:
  curve: Points of `[Hz, share of the capacity]`, in rising order.

# A register map

RegisterMap:
  version: The version of this file's format.
  name: Shown by `bessd probe`.
  about: Where its facts come from, and which are unsure.
  first_address: The number that the manual gives the first register.
  model: The default for every entry.
  function: The default for whatever is only read. 3 reads holding registers, 4 input registers.
  write_function: The default for whatever is written.
  word_order: The default for every entry.
  byte_order: The default for every entry.
  max_gap: How many unlisted registers one read may span.
  max_read: The most registers in one read.
  pause_ms: A pause between a reply and the next request.
  interval_ms: The time between two readings of a slow device, and between two set-points. 0 is every cycle.
  endpoints: Further unit ids or connections at which the device keeps registers.
  identity: Conditions that must all be true at every read. Otherwise bessd treats the device as the wrong one.
  measurements: The quantities that are read.
  status: The conditions that tell the device's state.
  set_points: Where a converter takes P and Q.
  settings: Raw values that a converter needs in place, written in this order. List the enable last.
  watchdog: A register that is written regularly, so that the device notices when bessd stops.
  pass_on: The registers in which a converter takes the battery's limits.
  start: The steps of `bessd dispatch --start`.
  stop: The steps of `--stop`.
  reset: The steps of `--reset`. They run only while the device shows a fault.
About:
  source: Where the facts come from.
  tried_on_hardware: Until this is true, `bessd probe` asks for each unsure fact to be confirmed.
  sure: The facts that the source confirms.
  unsure: What the map assumes, each as a statement that can be checked.
  notes: What else its user must know.
  vendor_models: SunSpec models by which `bessd probe` knows the device of a bundled profile.
Register:
  address: Its number, counted from `first_address`, without any 3xxxx or 4xxxx prefix.
  model: Makes `address` an offset from the id register of this SunSpec model, wherever the chain has it.
  endpoint: The name of the endpoint that holds it. By default, it is at the device's own unit id.
  function: 3 for a holding register, 4 for an input register.
  type: How the number is stored, in one to four registers.
  word_order: The order of the registers of a longer value. `little` is low word first.
  byte_order: The order of the bytes in each register.
  sentinels: Raw values, or bit patterns such as `0x8000`, that mean "no value".
  group: Registers of different groups are never read in one request.
  slow: Read twice a second rather than every cycle.
Scaled:
  scale: What one count is worth, in the unit that the entry's name ends in.
  scale_register: A register that holds a power of ten to multiply by. Its type defaults to `int16`.
  invert: Reverses the sign.
Measurand:
  plus: The addresses of further registers of the same format. The value is the sum of all.
  minus: The addresses of further registers of the same format, which are subtracted.
  zero_when: Conditions. If any is true, the value is 0. An example is a flag that forbids charging.
  negative_when: Conditions. If any is true, the raw value is negative. For a magnitude whose direction is in another register.
Condition:
  values: The condition is true when the register has one of these values.
  bits: In place of `values`, the condition is true when any of these bits is set. Bit 0 is the lowest.
  negate: Reverses the test.
Writable:
  write_function: 16, or 6 for a device that takes only single-register writes.
SetPoint:
  type: A signed type, unless it takes a magnitude.
  percent_of: Makes the scaled value a percentage of this many kW or kvar.
  percent_of_register: Makes the scaled value a percentage of this register, in kW or kvar. bessd then writes at most 100 %.
  plus: The addresses of further registers, such as the other phases. Each gets an equal share.
  direction: A register that takes the direction, while this one takes the magnitude.
  negative_address: A register that takes the magnitude in place of this one, when the counts are negative.
  mirror_address: A register that also takes the value, with the opposite sign.
  then: Constants that are written after every set-point, such as an enable that must be repeated.
  read_back: False for a write-only register. Reading it back shows at once when a set-point is zeroed.
Direction:
  positive: The raw value for positive counts.
  negative: The raw value for negative counts.
  zero: The raw value for zero. Without it, the direction is left as it is.
Constant:
  value: The raw value.
PassOn:
  limits: The registers, in the order in which they are written. Without `every_ms`, those that fall go last, in reverse order. So list voltages from the highest down.
  then: Constants that are written after any of them, such as "apply".
  every_ms: Write them all this often, as well as on a change. Without it, they are read back, and written only when they differ.
ForwardedLimit:
  of: The limit that this register takes.
  at_most: The most that the device accepts, in A or V.
SequenceStep:
  name: Shown as progress, and named if the step fails.
  when: Conditions. If any is given and none holds, the step is skipped.
  write: A constant to write.
  repeat: Write it again four times a second while waiting.
  until: Conditions. The step is done when any of them holds.
  within_s: How long to wait for `until` before the step fails.
  unit: The unit id of the step's registers, if it is not the device's own.
Setting:
  reversion_timer: True for the setting that takes the converter to zero when writes stop.
  count_s: For a reversion timer, how many seconds one count of `value` is worth.
  read_back: False for a write-only register, which is then written on each new connection.
Watchdog:
  value: A fixed value to write. Without it, a count is written.
  count_s: If `value` is a time-out, how many seconds one count of it is worth.
  count_to: The count runs from 1 to this, and starts again.
  every_ms: The time between writes.
MeasurandMap:
  p_kw: Active power; positive discharges, or at a meter exports. A converter needs it.
  q_kvar: Reactive power; positive raises the voltage. A converter needs it if it has a Q set-point.
  v_ac_v: AC voltage, line to line. A meter needs it. So does a converter that is a grid source, or whose curves depend on it.
  frequency_hz: The grid's frequency. A meter needs it, and so does a converter that is a grid source.
  rating_kva: A converter's rating. A difference from the site file is logged.
  soc_pct: State of charge. A BMS needs it.
  v_dc_v: DC voltage. Without it, the unit has no DC side, and needs both limits in kW.
  i_dc_a: DC current; positive discharges. With `v_dc_v`, a BMS needs this or `p_dc_kw`.
  charge_limit_a: A BMS's live limit on the charging current. Its sign is ignored.
  discharge_limit_a: The same for discharging.
  charge_limit_kw: A live limit on the charging power, kept at the AC side, and at the DC side if there is one. Its sign is ignored.
  discharge_limit_kw: The same for discharging.
  p_dc_kw: DC power; positive discharges. It gives the current where `i_dc_a` is absent.
  dc_min_v: The lowest voltage that a BMS allows. It is only passed on to the converter.
  dc_max_v: The highest voltage that a BMS allows. It is only passed on to the converter.
  v_l1_v: A meter's first phase to neutral. If one phase is at 0 V and another is live, the meter's power is invalid.
  v_l2_v: The voltage of a meter's second phase to neutral.
  v_l3_v: The voltage of a meter's third phase to neutral. Leave out a phase that is not wired.
  heartbeat: Anything that changes at least once a second while the device is alive.
StatusFlags:
  stopped: The device is not running, or not connected. The set-point goes to zero.
  fault: The device has a fault or an alarm. The set-point goes to zero.
  power_invalid: A meter's P and Q are wrong, as after a lost phase. Its frequency and voltage are still used.
  warning: The device has a warning. Service continues.
  local: The device is under local control. The set-point goes to zero.
SetPoints:
  p_kw: Active power; positive discharges.
  q_kvar: Reactive power; positive raises the voltage. Without it, Q stays 0.
