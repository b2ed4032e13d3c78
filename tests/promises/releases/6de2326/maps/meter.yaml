# A register map for an imaginary meter. converter.yaml, beside this file, explains the keys.
version: 1
name: Example meter
function: 4

measurements:
  v_ac_v:       {address: 0, type: float32, scale: 1.7320508}   # it gives phase to neutral
  frequency_hz: {address: 2, type: float32}
