name: Huawei LUNA2000 cabinets behind a SmartLogger, as the converter
about:
  source: The maker's SmartLogger ModBus Interface Definitions (document version 48), and the driver of ruslan-hut/gok-pi.
  sure: Addresses, scales and the control mode.
  unsure:
    - A negative P set-point (40381) charges, and P (40392) has the same sign.
    - Positive Q raises the voltage, both as set (40386) and as measured (40394).
    - A write of 0 to 40199 starts the cabinets, and to 40198 stops them.
  notes:
    - Give it unit id 0. All the cabinets behind one logger are one unit.
    - Set the logger's active power control to remote scheduling. In any other mode it shows as under local control.
    - In the logger's web page, set 0 % after 3 s without communication, and test it. bessd cannot see that setting, and reads may keep the timer alive.
    - It gives no AC voltage or frequency, unless the endpoint `cabinet` names one cabinet's unit id. The unit then depends on that cabinet, and needs an `interval_ms` of 2500.
    - It gets a set-point every 2 s, so a fast product needs faster units beside it.
    - Any alarm is a warning.

# It wants 200 ms between commands. With the battery's, a round has eight requests.
pause_ms: 200
interval_ms: 2000

endpoints:
  - {name: cabinet, optional: true}

measurements:
  p_kw:         {address: 40392, type: int32, scale: 0.001, sentinels: [0x7FFFFFFF]}
  q_kvar:       {address: 40394, type: int32, scale: 0.001, sentinels: [0x7FFFFFFF]}
  rating_kva:   {address: 40398, type: uint32, scale: 0.001}
  v_ac_v:       {address: 32970, scale: 0.1, endpoint: cabinet}
  frequency_hz: {address: 33021, scale: 0.01, endpoint: cabinet}

status:
  stopped:
    - {address: 40539, values: [0], slow: true}                 # no converter runs
    - {address: 40540, values: [1], slow: true}                 # all are shut down
  local: [{address: 40737, values: [4], negate: true, slow: true}]
  warning:                                                      # 50000 to 50007
    - {address: 50000, type: uint64, values: [0], negate: true, slow: true}
    - {address: 50004, type: uint64, values: [0], negate: true, slow: true}

# Never write 40430 or 40432: they lock out every other port. The timer at 41947 takes 60 s or more.
set_points:
  p_kw:   {address: 40381, type: int32, scale: 0.1, read_back: false}
  q_kvar: {address: 40386, type: int32, scale: 0.1, read_back: false}

start:
  - name: start the cabinets
    write: {address: 40199, value: 0}
    until: [{address: 40539, values: [0], negate: true}]
    within_s: 300
stop:
  - name: shut the cabinets down
    write: {address: 40198, value: 0}
    until: [{address: 40539, values: [0]}]
    within_s: 120
