name: Eastron SDM630
about:
  source: The maker's Modbus protocol; P and Q from the drivers of OpenEMS and evcc.
  sure: Addresses and types.
  unsure:
    - It is wired so that P and Q are positive for import. The profile reverses both.
  notes:
    - It must be wired to three phases. A phase at 0 V makes its power invalid.
    - It speaks Modbus RTU.

function: 4

measurements:
  p_kw:         {address: 52, type: float32, scale: 0.001, invert: true}
  q_kvar:       {address: 60, type: float32, scale: 0.001, invert: true}
  frequency_hz: {address: 70, type: float32}
  v_ac_v:       {address: 200, type: float32}
  v_l1_v:       {address: 0, type: float32, slow: true}
  v_l2_v:       {address: 2, type: float32, slow: true}
  v_l3_v:       {address: 4, type: float32, slow: true}
