# The made-up plant of grid-code-germany.yaml at 33 kV in Britain, with British grid-code functions
# and products. Try it on a recording of the power cut of 9 August 2019, from NESO's open data:
#
#   bessd-sim prequalify -c grid-code-britain.yaml --product grid_code
#   bessd-sim replay -c grid-code-britain.yaml gb-2019-08-09.csv
#
# This file does not claim conformity with the Grid Code, G99 or any other standard. Take the real
# figures from your connection agreement. Each figure under grid_code has one of these marks:
#
#   second-hand  from descriptions of the British rules, and not checked against their text
#   assumed      chosen for this example
version: 1
name: grid-code-britain

grid:
  nominal_frequency_hz: 50
  nominal_voltage_v: 33000
  source: {kind: pmu, host: 127.0.0.1, port: 4712, idcode: 1}

converter:
  modbus: {host: 127.0.0.1}
  rating_kva: 2800                    # enough for the rated power with a third of it as Q
  nominal_voltage_v: 690
  coupling_reactance_ohm: 0.0102
  response_time_s: 0.25               # DC must be on its curve within a second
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
  meter:
    modbus: {host: 127.0.0.1, port: 5028}
    refresh_s: 0.2                    # assumed: fast enough to show a response within a second
  regulate: true

grid_code:
  rated_kw: 10000                     # assumed
  overfrequency:
    start_hz: 50.4                    # second-hand
    droop_pct: 10                     # second-hand
  underfrequency:
    start_hz: 49.5                    # second-hand
    droop_pct: 10                     # second-hand
  ramp_pct_per_s:
    dispatch: 1                       # assumed
    limit: 2                          # assumed
    restart: 1                        # assumed
  reactive:
    modes: [voltage, cos_phi]         # assumed. They are modes 1 and 2; mode 0 is the Q set-point
    default: voltage                  # assumed
    response_time_s: 2                # assumed
    max_pct: 33                       # assumed
  ride_through:
    below_pu: 0.85                    # assumed
    above_pu: 1.15                    # assumed
    longest_s: 3                      # assumed

services:
  - {kind: gb_dc, capacity_kw: 5000}
  - {kind: gb_dr, capacity_kw: 2000}
  - kind: voltage_curve
    name: voltage
    base_kva: 10000
    curve: [[0.96, 0.33], [1.04, -0.33]]                # assumed
  - {kind: power_factor, name: cos_phi, cos_phi: 0.98, direction: absorb}     # assumed

parties:                              # on loopback addresses, so that you can try them on one computer
  - {name: dno, hosts: [127.0.0.1], may: [limit, reactive, pause]}
  - {name: trader, hosts: [127.0.0.3], may: [dispatch]}

scada:
  iec104: {listen: 127.0.0.1:2404, control: true}

control:
  priority: active
