name: Janitza UMG 604 or 96RM
about:
  source: The maker's address list; P and Q from the drivers of OpenEMS and evcc.
  sure: Addresses and types.
  unsure:
    - It is wired so that P and Q are positive for import. The profile reverses both.
  notes:
    - It must be wired to three phases. A phase at 0 V makes its power invalid.
    - It renews its values every 200 ms.

measurements:
  v_ac_v:       {address: 19006, type: float32}
  p_kw:         {address: 19026, type: float32, scale: 0.001, invert: true}
  q_kvar:       {address: 19042, type: float32, scale: 0.001, invert: true}
  frequency_hz: {address: 19050, type: float32}
  v_l1_v:       {address: 19000, type: float32}
  v_l2_v:       {address: 19002, type: float32}
  v_l3_v:       {address: 19004, type: float32}
