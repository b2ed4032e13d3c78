name: Carlo Gavazzi EM330 or EM340
about:
  source: The maker's communication protocol; P and Q from the drivers of OpenEMS and evcc.
  sure: Addresses, scales and the word order.
  unsure:
    - It is wired so that P and Q are positive for import. The profile reverses both.
    - Its measurement mode (0x1103) reads 0 for A, and 1 for B.
  notes:
    - Set it to measurement mode B. In mode A it shows export as import, so its power is invalid.
    - It must be wired to three phases. A phase at 0 V makes its power invalid.
    - It speaks Modbus RTU.
    - Its frequency comes in steps of 0.1 Hz, too coarse for a frequency service.

word_order: little

measurements:
  v_ac_v:       {address: 0x26, type: int32, scale: 0.1}
  p_kw:         {address: 0x28, type: int32, scale: 0.0001, invert: true}
  q_kvar:       {address: 0x2C, type: int32, scale: 0.0001, invert: true}
  frequency_hz: {address: 0x33, type: int16, scale: 0.1}
  v_l1_v:       {address: 0x00, type: int32, scale: 0.1, slow: true}
  v_l2_v:       {address: 0x02, type: int32, scale: 0.1, slow: true}
  v_l3_v:       {address: 0x04, type: int32, scale: 0.1, slow: true}

status:
  power_invalid: [{address: 0x1103, values: [0], slow: true}]
