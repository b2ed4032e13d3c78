# A made-up 2 MVA / 2 MWh LFP plant, for trying bessd on a battery that it has no model of. It is
# aged, its knees are sharp, and the converter's DC window cuts into both. Serve it, and let
# `bessd init` write another site file from what its devices say:
#
#   bessd-sim serve -c lfp.yaml --fault grid_frequency=49.9
#   bessd init --converter 127.0.0.1:5020 --battery 127.0.0.1:5021 > site.yaml
name: lfp

converter:
  modbus: {host: 127.0.0.1, port: 5020}
  rating_kva: 2000
  nominal_voltage_v: 480
  efficiency: 0.982
  coupling_reactance_ohm: 0.006
  dc_voltage_v: {min: 1000, max: 1190}

battery:
  modbus: {host: 127.0.0.1, port: 5021}
  soc_pct: {min: 0, max: 100}
  max_current_a: 2200
  capacity: [{current_a: 0, ah: 1800}, {current_a: 2000, ah: 1700}]
  model:
    - {soc_pct: 0,   e_v: 850,  rs_ohm: 0.060, r_ohm: [0.030, 0.015, 0.004], c_f: [9000, 1200, 300]}
    - {soc_pct: 6,   e_v: 985,  rs_ohm: 0.040, r_ohm: [0.016, 0.010, 0.003], c_f: [15000, 1800, 400]}
    - {soc_pct: 9,   e_v: 1075, rs_ohm: 0.020, r_ohm: [0.008, 0.006, 0.002], c_f: [30000, 3000, 600]}
    - {soc_pct: 30,  e_v: 1102, rs_ohm: 0.014, r_ohm: [0.006, 0.004, 0.002], c_f: [40000, 4000, 600]}
    - {soc_pct: 70,  e_v: 1116, rs_ohm: 0.013, r_ohm: [0.006, 0.004, 0.002], c_f: [40000, 4000, 600]}
    - {soc_pct: 91,  e_v: 1126, rs_ohm: 0.015, r_ohm: [0.008, 0.005, 0.002], c_f: [30000, 3000, 600]}
    - {soc_pct: 94,  e_v: 1195, rs_ohm: 0.028, r_ohm: [0.014, 0.008, 0.003], c_f: [15000, 2000, 400]}
    - {soc_pct: 100, e_v: 1260, rs_ohm: 0.040, r_ohm: [0.020, 0.012, 0.004], c_f: [9000, 1200, 300]}

services:
  - {kind: frequency_droop, kw_per_hz: 10000, deadband_hz: 0.01}
