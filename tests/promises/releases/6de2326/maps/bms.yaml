# A register map for an imaginary BMS. converter.yaml, beside this file, explains the keys.
version: 1
name: Example BMS

measurements:
  soc_pct:           {address: 0, type: uint16, scale: 0.1, sentinels: [0xFFFF]}
  v_dc_v:            {address: 1, type: uint16, scale: 0.1, sentinels: [0xFFFF]}
  i_dc_a:            {address: 2, type: int16, scale: 0.1, sentinels: [0x8000], invert: true}  # it counts charging as positive
  charge_limit_a:    {address: 3, type: uint16}   # the live limits are optional
  discharge_limit_a: {address: 4, type: uint16}
  heartbeat:         {address: 5, type: uint16}

status:
  stopped:
    - {address: 6, bits: [0], negate: true}       # bit 0: the contactor is closed
  fault:
    - {address: 6, bits: [4, 5, 6]}
  warning:
    - {address: 6, bits: [8]}
