name: Socomec Countis E23, E24, E27 or E28
about:
  source: The drivers of OpenEMS and evcc.
  sure: Addresses and scales.
  unsure:
    - It is wired so that P and Q are positive for import. The profile reverses both.
  notes:
    - It must be wired to three phases. A phase at 0 V makes its power invalid.

measurements:
  v_ac_v:       {address: 0xC558, type: uint32, scale: 0.017320508}   # phase 1 to neutral
  frequency_hz: {address: 0xC55E, type: uint32, scale: 0.001}
  p_kw:         {address: 0xC568, type: int32, scale: 0.01, invert: true}
  q_kvar:       {address: 0xC56A, type: int32, scale: 0.01, invert: true}
  v_l1_v:       {address: 0xC558, type: uint32, scale: 0.01}
  v_l2_v:       {address: 0xC55A, type: uint32, scale: 0.01}
  v_l3_v:       {address: 0xC55C, type: uint32, scale: 0.01}
