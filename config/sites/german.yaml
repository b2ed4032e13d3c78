# aFRR with FCR stacked on it, on a 5 MVA / 10 MWh battery that the grid operator commands by
# IEC 104 and that is judged at its meter. The plant is made up, and given by its data sheets. Try:
#
#   bessd points -c german.yaml
#   bessd-sim prequalify -c german.yaml --no-search
version: 1
name: german

grid:
  nominal_frequency_hz: 50
  nominal_voltage_v: 20000
  source: {kind: pmu, host: 127.0.0.1, port: 4712, idcode: 1}

converter:
  modbus: {host: 127.0.0.1, port: 5020}
  rating_kva: 5000
  nominal_voltage_v: 690
  coupling_reactance_ohm: 0.0057
  dc_voltage_v: {min: 1100, max: 1500}

battery:
  modbus: {host: 127.0.0.1, port: 5021}
  energy_kwh: 10000
  nominal_voltage_v: 1331
  chemistry: lfp

connection:
  meter: {modbus: {host: 127.0.0.1, port: 5022}}
  regulate: true
  export_limit_kw: 4500

services:
  - {kind: afrr, capacity_kw: 2000, endurance_min: 60}
  - {kind: fcr_ce, capacity_kw: 1000}

parties:                              # on loopback addresses, so that you can try them on one computer
  - {name: dso, hosts: [127.0.0.2], may: [limit, reactive, pause]}
  - {name: tso, hosts: [127.0.0.3], may: [afrr]}
  - {name: commissioning, hosts: [127.0.0.1], may: [dispatch, reactive, limit, afrr, pause]}

scada:
  iec104: {listen: 127.0.0.1:2404, control: true}

control:
  priority: active
