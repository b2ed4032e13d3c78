name: BYD container, as the converter
about:
  source: The maker's register list V001.00, and the OpenEMS driver ess.byd.container.
  sure: Addresses, scales, states and the sign of P.
  unsure:
    - This container has the table of that list. The maker warns that tables vary by project.
    - Positive Q raises the voltage, both as set and as measured.
    - Its state (0x38A0) stays at 6, running, while its set-point is zero.
    - It is in PQ mode, so that 0x38A1 reads 2. bessd does not check that.
  notes:
    - Give it the address of the control table, and unit id 100.
    - It gives no AC voltage or frequency, unless the endpoint `pcs` names the connection of one converter.
    - That frequency comes in steps of 0.1 Hz, too coarse for a frequency service.
    - No way to clear a fault over Modbus is known.

endpoints:
  - {name: pcs, optional: true}

measurements:
  p_kw:         {address: 0x38A6, type: int16, scale: 0.1}
  q_kvar:       {address: 0x38A7, type: int16, scale: 0.1}
  v_ac_v:       {address: 0x1010, scale: 0.1, endpoint: pcs}
  frequency_hz: {address: 0x1013, scale: 0.1, endpoint: pcs}

status:
  stopped: [{address: 0x38A0, values: [6], negate: true}]
  fault:   [{address: 0x38A0, values: [1]}]
  local:   [{address: 0x38A0, values: [7]}]                     # debug

set_points:
  p_kw:   {address: 0x0501, read_back: false}
  q_kvar: {address: 0x0502, read_back: false}

start:
  - name: run
    write: {address: 0x0500, value: 6}
    until: [{address: 0x38A0, values: [6]}]
    within_s: 300
stop:
  - name: stop
    write: {address: 0x0500, value: 2}
    until: [{address: 0x38A0, values: [2, 1]}]
    within_s: 120
