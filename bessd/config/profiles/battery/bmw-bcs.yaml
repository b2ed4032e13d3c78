name: BMW battery (BCS)
about:
  source: The OpenEMS driver battery.bmw.
  sure: Addresses, scales, states and the signs of the limits.
  unsure:
    - Its current (1029) is positive when it discharges.
  notes:
    - Starting it takes HTTP calls with a login, which bessd does not make.
    - OpenEMS uses only 4 to 96 % of its SoC. Keep battery.soc_pct within that.

function: 4

measurements:
  dc_max_v:          {address: 1008, type: int16, scale: 0.1}
  dc_min_v:          {address: 1009, type: int16, scale: 0.1}
  discharge_limit_a: {address: 1010, type: int16}
  charge_limit_a:    {address: 1011, type: int16, invert: true}
  soc_pct:           {address: 1017, scale: 0.01}
  v_dc_v:            {address: 1028, scale: 0.1}      # inside its contactors
  i_dc_a:            {address: 1029, type: int16, scale: 0.1}

status:
  stopped: [{address: 1000, values: [16], negate: true}]
  fault:
    - {address: 1000, values: [32]}
    - {address: 1001, values: [0], negate: true}
    - {address: 1002, values: [0], negate: true}
  warning:
    - {address: 1003, values: [0], negate: true}
    - {address: 1004, values: [0], negate: true}
