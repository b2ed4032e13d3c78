name: BYD container, as the battery
about:
  source: The maker's register list V001.00, and the OpenEMS driver ess.byd.container.
  sure: Addresses and scales.
  unsure:
    - Its limits (0x38A2, 0x38A3) hold at the AC side.
  notes:
    - It has no DC side. Give it the converter's address and unit id.

measurements:
  discharge_limit_kw: {address: 0x38A2, type: int16}
  charge_limit_kw:    {address: 0x38A3, type: int16, invert: true}
  soc_pct:            {address: 0x38A8}
