# Continental FCR on a mixed plant of 4.5 MVA, under an export limit. Three of its units are driven
# through their makers' controllers, and have no DC side. The plant is made up. Try:
#
#   bessd check -c large.yaml
#   bessd-sim demo -c large.yaml
version: 1
name: large

grid:
  nominal_voltage_v: 20000
  source: {kind: meter, modbus: &meter {host: 127.0.0.1, port: 5040}}

connection:
  meter: {modbus: *meter}
  export_limit_kw: 3000

converter:
  modbus: {host: 127.0.0.1}
  nominal_voltage_v: 400
  coupling_reactance_ohm: 0.008
battery:
  modbus: {host: 127.0.0.1}

units:
  - name: huawei-1
    converter:
      profile: huawei-smartlogger-ess
      modbus: {port: 5041, unit: 0}
      rating_kva: 1000
      accept_that_power_stays_on_if_bessd_dies: true
    battery: {profile: huawei-smartlogger-ess, modbus: {port: 5041, unit: 0}, energy_kwh: 2150}

  - name: huawei-2
    converter:
      profile: huawei-smartlogger-ess
      modbus: {port: 5042, unit: 0}
      rating_kva: 1000
      accept_that_power_stays_on_if_bessd_dies: true
    battery: {profile: huawei-smartlogger-ess, modbus: {port: 5042, unit: 0}, energy_kwh: 2150}

  - name: byd
    converter:
      profile: byd-container
      # The control table is on one connection, and the AC voltage on another.
      modbus: {port: 5043, unit: 100, endpoints: [{name: pcs, port: 5044}]}
      rating_kva: 480
      accept_that_power_stays_on_if_bessd_dies: true
    battery: {profile: byd-container, modbus: {port: 5043, unit: 100}, energy_kwh: 1000}

  - name: sunspec-1
    converter: {modbus: {port: 5045}, rating_kva: 1000, dc_voltage_v: {min: 650, max: 920}}
    battery: {modbus: {port: 5046}, energy_kwh: 2000, nominal_voltage_v: 800, chemistry: lfp}

  - name: sunspec-2
    converter: {modbus: {port: 5047}, rating_kva: 1000, dc_voltage_v: {min: 650, max: 920}}
    battery: {modbus: {port: 5048}, energy_kwh: 2000, nominal_voltage_v: 800, chemistry: lfp}

services:
  - {kind: fcr_ce, capacity_kw: 2400}

control:
  priority: active                    # P is what has been sold
