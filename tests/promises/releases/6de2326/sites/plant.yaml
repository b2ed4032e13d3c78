# A plant that grew over the years: four units that differ in rating, curves, chemistry, size and
# protocol, 3470 kVA and 5.1 MWh in all. It is the plant of `make demo`, and it is made up, but for
# block-1, which is that of `bessd init`. Try:
#
#   bessd-sim serve -c plant.yaml --soc 34,60,50,70 --fault block-3:converter_stopped@20+10
#   bessd run -c plant.yaml
version: 1
name: plant

grid:
  nominal_frequency_hz: 50
  nominal_voltage_v: 20000
  source: {kind: pmu, host: 127.0.0.1, port: 4712, idcode: 1}

converter:                            # what the units have in common; each may differ in any key
  modbus: {host: 127.0.0.1, unit: 1}
  profile: sunspec
  efficiency: 0.98

battery:
  modbus: {host: 127.0.0.1, unit: 1}
  profile: sunspec
  soc_pct: {min: 5, max: 95}

units:
  - name: block-1                     # lithium titanate, 490 kWh, by register maps
    converter:
      modbus: {port: 5020}
      profile: ../maps/converter.yaml
      rating_kva: 720
      nominal_voltage_v: 300
      efficiency: 0.97
      coupling_reactance_ohm: 0.0075
      dc_voltage_v: {min: 600, max: 800}
      capability:
        curves:
          - {v_dc_v: 600, v_ac_v: 270, p_min_kw: -680, p_max_kw: 680, s_max_kva: 648, q_upper: [731, 0, -2.56e-04]}
          - {v_dc_v: 600, v_ac_v: 300, p_min_kw: -680, p_max_kw: 680, s_max_kva: 720, q_upper: [654, 0, -2.29e-04]}
          - {v_dc_v: 600, v_ac_v: 330, p_min_kw: -680, p_max_kw: 680, s_max_kva: 720, q_upper: [546, 0, -2.08e-04]}
          - {v_dc_v: 800, v_ac_v: 270, p_min_kw: -680, p_max_kw: 680, s_max_kva: 648, q_upper: [1401, 0, -1.90e-04]}
          - {v_dc_v: 800, v_ac_v: 300, p_min_kw: -680, p_max_kw: 680, s_max_kva: 720, q_upper: [1398, 0, -1.70e-04]}
          - {v_dc_v: 800, v_ac_v: 330, p_min_kw: -680, p_max_kw: 680, s_max_kva: 720, q_upper: [1364, 0, -1.54e-04]}
    battery:
      modbus: {port: 5021}
      profile: ../maps/bms.yaml
      soc_pct: {min: 10, max: 90}
      max_current_a: 1200
      capacity: [{current_a: 0, ah: 750}, {current_a: 1500, ah: 720}]
      model:
        - {soc_pct: 10, e_v: 592.2, rs_ohm: 0.029, r_ohm: [0.095, 0.040, 2.5e-3], c_f: [8930, 909, 544.2]}
        - {soc_pct: 30, e_v: 625.0, rs_ohm: 0.021, r_ohm: [0.075, 0.009, 4.9e-5], c_f: [9809, 2139, 789.0]}
        - {soc_pct: 50, e_v: 652.9, rs_ohm: 0.015, r_ohm: [0.090, 0.009, 2.4e-4], c_f: [13996, 2482, 2959.7]}
        - {soc_pct: 70, e_v: 680.2, rs_ohm: 0.014, r_ohm: [0.079, 0.009, 6.8e-4], c_f: [12000, 2490, 4500]}
        - {soc_pct: 90, e_v: 733.2, rs_ohm: 0.013, r_ohm: [0.199, 0.010, 6.0e-4], c_f: [11234, 2505, 6177.3]}

  - name: block-2                     # lithium iron phosphate, 3 MWh
    converter:
      modbus: {port: 5022}
      rating_kva: 1500
      nominal_voltage_v: 690
      coupling_reactance_ohm: 0.019
      dc_voltage_v: {min: 1150, max: 1500}
      capability:
        curves:
          - {v_dc_v: 1150, v_ac_v: 621, p_min_kw: -1500, p_max_kw: 1500, s_max_kva: 1350, q_upper: [1989, 0, -5.94e-05]}
          - {v_dc_v: 1150, v_ac_v: 690, p_min_kw: -1500, p_max_kw: 1500, s_max_kva: 1500, q_upper: [1416, 0, -5.35e-05]}
          - {v_dc_v: 1150, v_ac_v: 759, p_min_kw: -1500, p_max_kw: 1500, s_max_kva: 1500, q_upper: [685, 0, -4.86e-05]}
          - {v_dc_v: 1450, v_ac_v: 621, p_min_kw: -1500, p_max_kw: 1500, s_max_kva: 1350, q_upper: [4185, 0, -4.71e-05]}
          - {v_dc_v: 1450, v_ac_v: 690, p_min_kw: -1500, p_max_kw: 1500, s_max_kva: 1500, q_upper: [3856, 0, -4.24e-05]}
          - {v_dc_v: 1450, v_ac_v: 759, p_min_kw: -1500, p_max_kw: 1500, s_max_kva: 1500, q_upper: [3369, 0, -3.86e-05]}
    battery:
      modbus: {port: 5023}
      max_current_a: 1300
      capacity: [{current_a: 0, ah: 2240}, {current_a: 1300, ah: 2200}]
      model:
        - {soc_pct: 5, e_v: 1275, rs_ohm: 0.015, r_ohm: [0.012, 0.006, 0.0015], c_f: [40000, 5000, 1400]}
        - {soc_pct: 20, e_v: 1345, rs_ohm: 0.013, r_ohm: [0.008, 0.004, 0.001], c_f: [56000, 7000, 1800]}
        - {soc_pct: 60, e_v: 1370, rs_ohm: 0.012, r_ohm: [0.007, 0.004, 0.001], c_f: [64000, 8000, 1800]}
        - {soc_pct: 95, e_v: 1395, rs_ohm: 0.012, r_ohm: [0.008, 0.004, 0.001], c_f: [60000, 7600, 1800]}

  - name: block-3                     # nickel manganese cobalt, 1.1 MWh
    converter:
      modbus: {port: 5024}
      invert: [q_set, q_measured]     # this vendor counts absorbed vars as positive
      rating_kva: 1000
      nominal_voltage_v: 480
      coupling_reactance_ohm: 0.0138
      dc_voltage_v: {min: 780, max: 1020}
      capability:
        curves:
          - {v_dc_v: 780, v_ac_v: 432, p_min_kw: -950, p_max_kw: 950, s_max_kva: 900, q_upper: [1291, 0, -8.39e-05]}
          - {v_dc_v: 780, v_ac_v: 480, p_min_kw: -950, p_max_kw: 950, s_max_kva: 1000, q_upper: [859, 0, -7.55e-05]}
          - {v_dc_v: 780, v_ac_v: 528, p_min_kw: -950, p_max_kw: 950, s_max_kva: 1000, q_upper: [311, 0, -6.87e-05]}
          - {v_dc_v: 1000, v_ac_v: 432, p_min_kw: -950, p_max_kw: 950, s_max_kva: 900, q_upper: [2971, 0, -6.55e-05]}
          - {v_dc_v: 1000, v_ac_v: 480, p_min_kw: -950, p_max_kw: 950, s_max_kva: 1000, q_upper: [2725, 0, -5.89e-05]}
          - {v_dc_v: 1000, v_ac_v: 528, p_min_kw: -950, p_max_kw: 950, s_max_kva: 1000, q_upper: [2364, 0, -5.36e-05]}
    battery:
      modbus: {port: 5025}
      max_current_a: 1250
      capacity: [{current_a: 0, ah: 1200}, {current_a: 1250, ah: 1160}]
      model:
        - {soc_pct: 5, e_v: 815, rs_ohm: 0.020, r_ohm: [0.014, 0.006, 0.001], c_f: [25000, 3000, 900]}
        - {soc_pct: 30, e_v: 868, rs_ohm: 0.015, r_ohm: [0.009, 0.004, 0.001], c_f: [36000, 4500, 1100]}
        - {soc_pct: 60, e_v: 912, rs_ohm: 0.014, r_ohm: [0.008, 0.004, 0.001], c_f: [40000, 5000, 1200]}
        - {soc_pct: 95, e_v: 990, rs_ohm: 0.014, r_ohm: [0.009, 0.004, 0.001], c_f: [38000, 4800, 1200]}

  - name: block-4                     # lithium iron phosphate, 420 kWh; one curve, from a data sheet
    converter:
      modbus: {port: 5026, unit: 1}   # it and its BMS are behind one gateway
      rating_kva: 250
      nominal_voltage_v: 400
      efficiency: 0.975
      coupling_reactance_ohm: 0.032
      dc_voltage_v: {min: 650, max: 850}
      capability:
        curves:
          - {v_dc_v: 750, v_ac_v: 400, p_min_kw: -200, p_max_kw: 250, s_max_kva: 250, q_min_kvar: -150, q_max_kvar: 150}
    battery:
      modbus: {port: 5026, unit: 2}
      max_current_a: 400
      capacity: [{current_a: 0, ah: 560}]
      model:
        - {soc_pct: 5, e_v: 711, rs_ohm: 0.034, r_ohm: [0.027, 0.013, 0.003], c_f: [18000, 2300, 600]}
        - {soc_pct: 20, e_v: 750, rs_ohm: 0.028, r_ohm: [0.018, 0.009, 0.002], c_f: [25000, 3100, 800]}
        - {soc_pct: 95, e_v: 778, rs_ohm: 0.026, r_ohm: [0.018, 0.009, 0.002], c_f: [27000, 3400, 800]}

services:
  - {kind: frequency_droop, kw_per_hz: 30000, deadband_hz: 0.01}
  - {kind: voltage_droop, kvar_per_v: 25, deadband_v: 1}
