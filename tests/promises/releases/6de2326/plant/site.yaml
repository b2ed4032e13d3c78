version: 1
name: reference
grid:
  nominal_frequency_hz: 50
  nominal_voltage_v: 20000
  source:
    kind: pmu
    host: 127.0.0.1
    port: 44289
    idcode: 1
converter:
  modbus:
    host: 127.0.0.1
    port: 46273
    unit: 1
  profile: sunspec
  rating_kva: 720
  nominal_voltage_v: 300
  efficiency: 0.97
  coupling_reactance_ohm: 0.0075
  dc_voltage_v:
    min: 600
    max: 800
  capability:
    scale: 1.0
    curves:
    - v_dc_v: 600
      v_ac_v: 270
      p_min_kw: -680
      p_max_kw: 680
      s_max_kva: 648
      q_upper:
      - 731
      - 0
      - -0.000256
    - v_dc_v: 600
      v_ac_v: 300
      p_min_kw: -680
      p_max_kw: 680
      s_max_kva: 720
      q_upper:
      - 654
      - 0
      - -0.000229
    - v_dc_v: 600
      v_ac_v: 330
      p_min_kw: -680
      p_max_kw: 680
      s_max_kva: 720
      q_upper:
      - 546
      - 0
      - -0.000208
    - v_dc_v: 700
      v_ac_v: 270
      p_min_kw: -680
      p_max_kw: 680
      s_max_kva: 648
      q_upper:
      - 1066
      - 0
      - -0.000218
    - v_dc_v: 700
      v_ac_v: 300
      p_min_kw: -680
      p_max_kw: 680
      s_max_kva: 720
      q_upper:
      - 1026
      - 0
      - -0.000195
    - v_dc_v: 700
      v_ac_v: 330
      p_min_kw: -680
      p_max_kw: 680
      s_max_kva: 720
      q_upper:
      - 955
      - 0
      - -0.000177
    - v_dc_v: 800
      v_ac_v: 270
      p_min_kw: -680
      p_max_kw: 680
      s_max_kva: 648
      q_upper:
      - 1401
      - 0
      - -0.00019
    - v_dc_v: 800
      v_ac_v: 300
      p_min_kw: -680
      p_max_kw: 680
      s_max_kva: 720
      q_upper:
      - 1398
      - 0
      - -0.00017
    - v_dc_v: 800
      v_ac_v: 330
      p_min_kw: -680
      p_max_kw: 680
      s_max_kva: 720
      q_upper:
      - 1364
      - 0
      - -0.000154
battery:
  modbus:
    host: 127.0.0.1
    port: 42353
    unit: 1
  profile: sunspec
  soc_pct:
    min: 10
    max: 90
  max_current_a: 1200
  capacity:
  - current_a: 0
    ah: 750
  - current_a: 1500
    ah: 720
  model:
  - soc_pct: 10
    e_v: 592.2
    rs_ohm: 0.029
    r_ohm:
    - 0.095
    - 0.04
    - 0.0025
    c_f:
    - 8930
    - 909
    - 544.2
  - soc_pct: 30
    e_v: 625.0
    rs_ohm: 0.021
    r_ohm:
    - 0.075
    - 0.009
    - 4.9e-05
    c_f:
    - 9809
    - 2139
    - 789.0
  - soc_pct: 50
    e_v: 652.9
    rs_ohm: 0.015
    r_ohm:
    - 0.09
    - 0.009
    - 0.00024
    c_f:
    - 13996
    - 2482
    - 2959.7
  - soc_pct: 70
    e_v: 680.2
    rs_ohm: 0.014
    r_ohm:
    - 0.079
    - 0.009
    - 0.00068
    c_f:
    - 12000
    - 2490
    - 4500
  - soc_pct: 90
    e_v: 733.2
    rs_ohm: 0.013
    r_ohm:
    - 0.199
    - 0.01
    - 0.0006
    c_f:
    - 11234
    - 2505
    - 6177.3
services:
- kind: fcr_ce
  capacity_kw: 100
- kind: afrr
  capacity_kw: 100
control:
  period_ms: 100
  method: optimizer
  priority: nearest
  margin_pct: 1
http:
  listen: 127.0.0.1:33255
  token_file: token
units:
- name: block-1
  converter:
    modbus:
      port: 36899
  battery:
    modbus:
      port: 38453
- name: block-2
  converter:
    modbus:
      port: 42315
  battery:
    modbus:
      port: 38623
- name: block-3
  converter:
    modbus:
      port: 46621
  battery:
    modbus:
      port: 35627
connection:
  meter:
    modbus:
      host: 127.0.0.1
      port: 46771
  regulate: true
  export_limit_kw: 1500
scada:
  modbus:
    listen: 127.0.0.1:39031
    control: true
  iec104:
    listen: 127.0.0.1:46503
    control: true
