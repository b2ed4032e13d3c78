# A bessd site file. As it stands it describes the simulated plant of `bessd-sim serve`:
# a 720 kVA / 560 kWh lithium-titanate battery on a 20 kV feeder. Replace its numbers with your
# own, then run `bessd check`. P > 0 discharges; Q > 0 raises the voltage.
#
# The rating, voltages, windows and gains are from Yuan et al. 2021 (doi 10.1109/TSG.2021.3077696).
# The battery model and its 750 Ah are from Zuo et al. 2020 (EPFL DESL report, table 10), placed at
# the middle of each SoC band, with its R2 of 0.10 ohm at 80-100 % taken as a misprint. The rest is
# assumed. The curves are no manufacturer's: they are those of a two-level converter with a 1386 A
# limit, a 0.057 ohm filter and space-vector modulation.
version: 1
name: reference

grid:
  nominal_frequency_hz: 50            # or 60
  nominal_voltage_v: 20000            # line to line, where the source measures
  source: {kind: pmu, host: 127.0.0.1, port: 4712, idcode: 1}
  # source: {kind: meter, modbus: {host: 127.0.0.1, port: 5022, unit: 1}, profile: sunspec}
  # backup_source: {kind: converter}  # takes over when the source fails

converter:
  modbus: {host: 127.0.0.1, port: 5020, unit: 1}
  profile: sunspec                    # or the path of a register map
  # invert: [q_set, q_measured]       # where the vendor's signs differ; also p_set, p_measured
  rating_kva: 720                     # the base for percentages; the curves are the limit
  nominal_voltage_v: 300              # line to line, at its terminals
  efficiency: 0.97
  coupling_reactance_ohm: 0.0075      # from its terminals to the stiff grid
  # response_time_s: 0.5              # from a write until it reads back 90 % of the change
  dc_voltage_v: {min: 600, max: 800}
  capability:
    scale: 1.0
    # One curve for each pair of voltages. A curve may also have q_min_kvar, q_max_kvar and q_lower.
    # q_upper: [c0, c1, c2] means Q <= c0 + c1 P + c2 P^2. `bessd fit capability` writes these.
    curves:
      - {v_dc_v: 600, v_ac_v: 270, p_min_kw: -680, p_max_kw: 680, s_max_kva: 648, q_upper: [731, 0, -2.56e-04]}
      - {v_dc_v: 600, v_ac_v: 300, p_min_kw: -680, p_max_kw: 680, s_max_kva: 720, q_upper: [654, 0, -2.29e-04]}
      - {v_dc_v: 600, v_ac_v: 330, p_min_kw: -680, p_max_kw: 680, s_max_kva: 720, q_upper: [546, 0, -2.08e-04]}
      - {v_dc_v: 700, v_ac_v: 270, p_min_kw: -680, p_max_kw: 680, s_max_kva: 648, q_upper: [1066, 0, -2.18e-04]}
      - {v_dc_v: 700, v_ac_v: 300, p_min_kw: -680, p_max_kw: 680, s_max_kva: 720, q_upper: [1026, 0, -1.95e-04]}
      - {v_dc_v: 700, v_ac_v: 330, p_min_kw: -680, p_max_kw: 680, s_max_kva: 720, q_upper: [955, 0, -1.77e-04]}
      - {v_dc_v: 800, v_ac_v: 270, p_min_kw: -680, p_max_kw: 680, s_max_kva: 648, q_upper: [1401, 0, -1.90e-04]}
      - {v_dc_v: 800, v_ac_v: 300, p_min_kw: -680, p_max_kw: 680, s_max_kva: 720, q_upper: [1398, 0, -1.70e-04]}
      - {v_dc_v: 800, v_ac_v: 330, p_min_kw: -680, p_max_kw: 680, s_max_kva: 720, q_upper: [1364, 0, -1.54e-04]}

battery:
  modbus: {host: 127.0.0.1, port: 5021, unit: 1}
  profile: sunspec
  # invert: [current]                 # if the BMS counts charging as positive
  soc_pct: {min: 10, max: 90}
  max_current_a: 1200
  capacity:                           # by the current's magnitude; one row is enough
    - {current_a: 0, ah: 750}
    - {current_a: 1500, ah: 720}
  model:                              # by SoC: E, Rs and three RC branches. See `bessd fit battery`.
    - {soc_pct: 10, e_v: 592.2, rs_ohm: 0.029, r_ohm: [0.095, 0.040, 2.5e-3], c_f: [8930, 909, 544.2]}
    - {soc_pct: 30, e_v: 625.0, rs_ohm: 0.021, r_ohm: [0.075, 0.009, 4.9e-5], c_f: [9809, 2139, 789.0]}
    - {soc_pct: 50, e_v: 652.9, rs_ohm: 0.015, r_ohm: [0.090, 0.009, 2.4e-4], c_f: [13996, 2482, 2959.7]}
    - {soc_pct: 70, e_v: 680.2, rs_ohm: 0.014, r_ohm: [0.079, 0.009, 6.8e-4], c_f: [12000, 2490, 4500]}
    - {soc_pct: 90, e_v: 733.2, rs_ohm: 0.013, r_ohm: [0.199, 0.010, 6.0e-4], c_f: [11234, 2505, 6177.3]}

services:                             # their requests add up
  - {kind: frequency_droop, kw_per_hz: 8000, deadband_hz: 0.01}
  - {kind: voltage_droop, kvar_per_v: 8.39, deadband_v: 1}
  # A product needs only its kind and capacity. There are fcr_ce, fcr_n, fcr_d_up, fcr_d_down, ffr,
  # gb_dc, gb_dm, gb_dr, ieee1547_droop and volt_var, or frequency_curve and voltage_curve for yours.
  # - {kind: fcr_ce, capacity_kw: 200}
  # - {kind: gb_dc, capacity_kw: 200, windows: [{start: "23:00", end: "03:00", time_zone: Europe/London}]}

control:
  period_ms: 100
  method: table                       # table | optimizer
  priority: nearest                   # nearest | radial | active | reactive
  margin_pct: 1                       # kept from the curves, the current limits and the windows
  # max_request_kva: 70               # for a first run at low power

http:
  listen: 127.0.0.1:9108              # the live page, /status and /metrics
  # token_file: token                 # turns on `bessd dispatch`; holds 16 or more random characters
