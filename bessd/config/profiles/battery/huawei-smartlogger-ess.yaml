name: Huawei LUNA2000 cabinets behind a SmartLogger, as the battery
about:
  source: The maker's SmartLogger ModBus Interface Definitions (document version 48), and the driver of ruslan-hut/gok-pi.
  sure: Addresses and scales.
  unsure:
    - Its limits (40490, 40492) hold at the AC side, and fall when a cabinet drops out.
  notes:
    - It has no DC side. Give it the converter's address and unit id.
    - Register 40484 has the value for `energy_kwh`, in Wh.

pause_ms: 200
interval_ms: 2000

measurements:
  charge_limit_kw:    {address: 40490, type: uint32, scale: 0.001, sentinels: [0xFFFFFFFF]}
  discharge_limit_kw: {address: 40492, type: uint32, scale: 0.001, sentinels: [0xFFFFFFFF]}
  soc_pct:            {address: 40515, scale: 0.1, slow: true}
