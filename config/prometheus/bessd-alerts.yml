# Alerts for any number of sites. Each threshold is a time, or a share of the site's own figures.
groups:
  - name: bessd
    rules:
      - alert: BessdDown
        expr: up{job="bessd"} == 0 or absent(up{job="bessd"})
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: 'No metrics from {{ or $labels.instance "any bessd" }}'
          description: The daemon has stopped, or cannot be reached. See systemctl status bessd.
          runbook: docs/guides/monitoring.md#bessddown

      # systemd has it back within seconds, too soon for the alert above.
      - alert: BessdRestarting
        expr: changes(process_start_time_seconds{job="bessd"}[30m]) >= 3
        labels: {severity: critical}
        annotations:
          summary: "bessd at {{ $labels.instance }} has restarted {{ $value }} times in 30 minutes"
          description: It keeps crashing, hanging or being killed, and the plant stops each time.
          runbook: docs/guides/monitoring.md#bessdrestarting

      # A pause and maintenance are deliberate. A dry run delivers nothing, and does not end.
      - alert: BessdNotServing
        expr: |
          sum without (state) (bessd_state{state=~"serving|paused|maintenance"}) == 0
          or bessd_dry_run == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }} is not serving"
          description: A fault holds the plant at zero, or this is a dry run. The live page names the cause.
          runbook: docs/guides/monitoring.md#bessdnotserving

      # 15 s is what Britain's G100 allows as a rule.
      - alert: BessdBeyondLimit
        expr: |
          bessd_connection_limit_watts{direction="export"} < ignoring (direction) group_left bessd_meter_power_watts
          or bessd_connection_limit_watts{direction="import"} < ignoring (direction) group_left -bessd_meter_power_watts
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }} is beyond its {{ $labels.direction }} limit of {{ $value | humanize }}W"
          description: Something else behind the meter takes or gives more than the battery can make up for.
          runbook: docs/guides/monitoring.md#bessdbeyondlimit

      - alert: BessdMeterFault
        expr: bessd_fault{fault=~"meter_.*"} == 1
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} has a fault of its meter: {{ $labels.fault }}"
          description: The meter is lost, wrong or slow, or the correction is at its cap. The live page names the likely cause.
          runbook: docs/guides/monitoring.md#bessdmeterfault

      # Only while others serve, or one fault of the grid source would raise it for every unit.
      - alert: BessdUnitOut
        expr: |
          (bessd_unit_serving == 0 unless ignoring (state) bessd_unit_state{state=~"paused|maintenance"})
          and ignoring (unit, state) bessd_state{state="serving"} == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} is serving without {{ $labels.unit }}"
          description: The other units take its share, as far as they can. The live page names the cause.
          runbook: docs/guides/monitoring.md#bessdunitout

      - alert: BessdUnitTrips
        expr: increase(bessd_unit_trips_total[1h]) > 2.5
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.unit }} of {{ $labels.site }} keeps dropping out"
          description: A fault of its own has stopped it three times or more in an hour.
          runbook: docs/guides/monitoring.md#bessdunittrips

      - alert: BessdLinkLost
        expr: bessd_link_up == 0
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} has lost its {{ $labels.device }} link"
          description: The device gives no usable answer. bessd keeps trying, and logs the cause.
          runbook: docs/guides/monitoring.md#bessdlinklost

      # Faults that come and go between scrapes, or too briefly for the two alerts above.
      - alert: BessdFaultRecurs
        expr: increase(bessd_faults_total[15m]) > 4.5
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} keeps having the fault {{ $labels.fault }}"
          description: It has come five times or more in 15 minutes.
          runbook: docs/guides/monitoring.md#bessdfaultrecurs

      - alert: BessdOverruns
        expr: |
          rate(bessd_missed_cycles_total[5m])
          / (rate(bessd_missed_cycles_total[5m]) + rate(bessd_cycles_total[5m])) > 0.01
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} misses {{ $value | humanizePercentage }} of its cycles"
          description: The host is too busy, or too slow for the period.
          runbook: docs/guides/monitoring.md#bessdoverruns

      # Here and below, "or ignoring (unit)" names the units if there are any, and else the site.
      - alert: BessdSetpointsZeroed
        expr: |
          increase(bessd_unit_zeroed_setpoints_total[15m]) > 0
          or ignoring (unit) increase(bessd_zeroed_setpoints_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The converter of {{ $labels.site }}{{ with $labels.unit }}, {{ . }},{{ end }} has refused a set-point"
          description: The site file's curves or DC window allow more than the converter does.
          runbook: docs/guides/monitoring.md#bessdsetpointszeroed

      - alert: BessdPoorTracking
        expr: |
          rate(bessd_unit_tracking_error_voltampere_seconds_total[5m]) / bessd_unit_rating_voltamperes > 0.05
          or ignoring (unit)
          rate(bessd_tracking_error_voltampere_seconds_total[5m]) / bessd_rating_voltamperes > 0.05
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.site }}{{ with $labels.unit }}, {{ . }},{{ end }} is off its set-point
            by {{ $value | humanizePercentage }} of its rating
          description: The converter does not deliver what it is sent.
          runbook: docs/guides/monitoring.md#bessdpoortracking

      # Five minutes is not asked of FFR, which lasts seconds, or of a droop, which promises no time.
      - alert: BessdAfrrSignalLost
        expr: bessd_service_mode{mode="no_signal"} > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }} gets no aFRR set-point"
          description: The capacity is sold, and none of it is being delivered.
          runbook: docs/guides/monitoring.md#bessdafrrsignallost

      - alert: BessdPartyLost
        expr: bessd_party_lost == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} has lost its link to {{ $labels.party }}"
          description: That party cannot command the plant, and its on_loss settings apply.
          runbook: docs/guides/monitoring.md#bessdpartylost

      - alert: BessdOrderHeld
        expr: bessd_party_order_held == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} still holds {{ $labels.quantity }} of {{ $labels.party }}, which is lost"
          description: The order stays until that party changes it, or until it is released.
          runbook: docs/guides/monitoring.md#bessdorderheld

      - alert: BessdLowEndurance
        expr: |
          min without (kind) (bessd_service_endurance_seconds{kind!~"ffr|.*_droop"} < 300)
          or bessd_endurance_seconds < 60
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.site }} can {{ $labels.direction }} in full for only {{ $value | humanizeDuration }}
          description: The battery is near an end of its SoC or DC window, or the BMS limits it.
          runbook: docs/guides/monitoring.md#bessdlowendurance

      # ">= 0" leaves out the NaN of a silent BMS. The long wait lets the model's RC branches fill
      # after a restart.
      - alert: BessdBatteryModelDrift
        expr: |
          avg_over_time(
            (abs(bessd_unit_battery_voltage_volts / bessd_unit_battery_model_voltage_volts - 1) >= 0)[1h:1m]
          ) > 0.03
          or ignoring (unit) avg_over_time(
            (abs(bessd_battery_voltage_volts / bessd_battery_model_voltage_volts - 1) >= 0)[1h:1m]
          ) > 0.03
          or avg_over_time(
            (bessd_battery_series_resistance_ohms / bessd_battery_model_series_resistance_ohms >= 0)[1h:1m]
          ) > 1.5
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "The battery of {{ $labels.site }}{{ with $labels.unit }}, {{ . }},{{ end }} no longer matches its model"
          description: Its voltage is 3 % off, or its resistance half as high again. Fit it anew.
          runbook: docs/guides/monitoring.md#bessdbatterymodeldrift

      - alert: BessdRecorderDropping
        expr: increase(bessd_recorder_dropped_rows_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} is losing records"
          description: The disk is full, slow or read-only. Control is not affected.
          runbook: docs/guides/monitoring.md#bessdrecorderdropping

      - alert: BessdRestartFile
        expr: bessd_restart_file_failing == 1 or ignoring (fault) bessd_fault{fault="restart_file_lost"} == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} cannot rely on its restart file"
          description: Orders would be lost in a restart, or have been. The live page says which.
          runbook: docs/guides/monitoring.md#bessdrestartfile

      - alert: BessdAuditTrailFailing
        expr: bessd_audit_trail_failing == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} cannot write its audit trail"
          description: The disk is full or read-only. Commands are still carried out.
          runbook: docs/guides/monitoring.md#bessdaudittrailfailing

      - alert: BessdCertificateExpires
        expr: bessd_certificate_expiry_timestamp_seconds < time() + 30 * 86400
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.server }} {{ $labels.file }} of {{ $labels.site }} is valid only until {{ $value | humanizeTimestamp }}"
          description: After that, no new TLS connection succeeds. Renew the certificate, and reload bessd.
          runbook: docs/guides/monitoring.md#bessdcertificateexpires

      - alert: BessdNoActiveNode
        expr: max by (site) (bessd_role{role="standby"}) == 1 unless max by (site) (bessd_role{role="active"}) == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }} has a standby node, but no active one"
          description: The live page of the standby says why it has not taken over.
          runbook: docs/guides/monitoring.md#bessdnoactivenode

      - alert: BessdPairUnprotected
        expr: min by (site) (bessd_pair_protected) == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} has no standby that is ready to take over"
          description: The partner is lost, lacks the devices, or cannot see the active node's writes.
          runbook: docs/guides/monitoring.md#bessdpairunprotected

      - alert: BessdPairDiffers
        expr: max by (site) (bessd_pair_site_differs) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} has two nodes with different site files"
          description: After a change-over, the plant would run with other settings.
          runbook: docs/guides/monitoring.md#bessdpairdiffers

      - alert: BessdRoleChanges
        expr: max by (site) (increase(bessd_role_changes_total[1h])) > 3.5
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} keeps changing its active node"
          description: A computer stalls, or its network comes and goes.
          runbook: docs/guides/monitoring.md#bessdrolechanges

      - alert: BessdOrdersUnrenewed
        expr: bessd_parties_unrenewed > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }} may have missed commands in a change-over"
          description: The dispatch was dropped, and fallback limits apply until each party renews its orders.
          runbook: docs/guides/monitoring.md#bessdordersunrenewed
