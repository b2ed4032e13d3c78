# A made-up 10 MW / 20 MWh plant of four units at 20 kV in Germany, with grid-code functions. It
# sells FCR and aFRR, while the network operator limits it and chooses its reactive mode. Try:
#
#   bessd-sim prequalify -c grid-code-germany.yaml --product grid_code
#
# This file does not claim conformity with VDE-AR-N 4110 or any other standard. Take the real
# figures from your connection agreement. Each figure under grid_code has one of these marks:
#
#   primary      read in regulation (EU) 2016/631, article 13(2), which may not bind a battery
#   second-hand  a default in the manual of Beckhoff's TF8360, a plant controller for VDE-AR-N 4110
#   assumed      chosen for this example
version: 1
name: grid-code-germany

grid:
  nominal_frequency_hz: 50
  nominal_voltage_v: 20000
  source: {kind: pmu, host: 127.0.0.1, port: 4712, idcode: 1}

converter:
  modbus: {host: 127.0.0.1}
  rating_kva: 2800                    # enough for the rated power with a third of it as Q
  nominal_voltage_v: 690
  coupling_reactance_ohm: 0.0102
  dc_voltage_v: {min: 1100, max: 1500}

battery:
  modbus: {host: 127.0.0.1}
  energy_kwh: 5000
  nominal_voltage_v: 1331
  chemistry: lfp

units:
  - {name: block-1, converter: {modbus: {port: 5020}}, battery: {modbus: {port: 5021}}}
  - {name: block-2, converter: {modbus: {port: 5022}}, battery: {modbus: {port: 5023}}}
  - {name: block-3, converter: {modbus: {port: 5024}}, battery: {modbus: {port: 5025}}}
  - {name: block-4, converter: {modbus: {port: 5026}}, battery: {modbus: {port: 5027}}}

connection:
  meter: {modbus: {host: 127.0.0.1, port: 5028}}
  regulate: true

grid_code:
  rated_kw: 10000                     # assumed
  overfrequency:
    start_hz: 50.2                    # second-hand; the primary range is 50.2 to 50.5
    droop_pct: 5                      # second-hand; the primary range is 2 to 12. Storage may need less
  underfrequency:
    start_hz: 49.8                    # second-hand
    droop_pct: 5                      # second-hand
  ramp_pct_per_s:
    dispatch: 0.5                     # second-hand
    limit: 0.66                       # assumed: the steepest ramp that the same manual allows
    after_event: 0.167                # second-hand: 10 % in a minute
    restart: 0.5                      # assumed
  after_event_s: 600                  # second-hand
  reactive:
    modes: [q_of_u, q_of_p, cos_phi]  # assumed. They are modes 1, 2 and 3; mode 0 is the Q set-point
    default: q_of_u                   # assumed
    response_time_s: 5                # assumed; that manual has one filter of 2 s
    max_pct: 33                       # second-hand
  ride_through:
    below_pu: 0.8                     # assumed, after the WECC plant model REPC_A in ANDES
    above_pu: 1.2                     # assumed
    longest_s: 3                      # assumed

services:
  - {kind: fcr_ce, capacity_kw: 3000}
  - {kind: afrr, capacity_kw: 3000, endurance_min: 60}
  - kind: voltage_curve
    name: q_of_u
    base_kva: 10000
    curve: [[0.96, 0.33], [1.04, -0.33]]                # assumed
  - kind: q_of_p
    name: q_of_p
    base_kva: 10000
    curve: [[0.5, 0], [0.6, -0.05], [0.9, -0.33]]       # second-hand
  - {kind: power_factor, name: cos_phi, cos_phi: 0.95, direction: absorb}     # assumed

parties:                              # on loopback addresses, so that you can try them on one computer
  - {name: dso, hosts: [127.0.0.1], may: [limit, reactive, pause]}
  - {name: tso, hosts: [127.0.0.2], may: [afrr]}
  - {name: trader, hosts: [127.0.0.3], may: [dispatch]}

scada:
  iec104: {listen: 127.0.0.1:2404, control: true}

control:
  priority: active
