# A 1 MVA battery that gives synthetic inertia and a droop. Nothing connects to these addresses
# until you run the daemon.
name: example
converter:
  modbus: {host: 127.0.0.1, port: 5020}
  rating_kva: 1000
  nominal_voltage_v: 400
  dc_voltage_v: {min: 650, max: 950}
battery:
  modbus: {host: 127.0.0.1, port: 5021}
  energy_kwh: 1000
  nominal_voltage_v: 800
  chemistry: lfp
services:
  - {kind: python, name: inertia, class: "my_laws:Inertia", capacity_kw: 500, options: {kw_s_per_hz: 4000}}
  - {kind: frequency_droop, name: droop, kw_per_hz: 1000}
