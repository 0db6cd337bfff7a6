# Examples. An alarm that somebody has handled in the console is left out, until it comes back.
groups:
  - name: nacellewatch-turbines
    rules:
      - alert: TurbineAlarm
        expr: nacellewatch_alarm_level == 2 unless ignoring (fault) nacellewatch_alarm_handled == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.turbine }} {{ $labels.monitor }} {{ $labels.component }}: alarm, {{ $labels.fault }}"
      - alert: TurbineWarning
        expr: nacellewatch_alarm_level{fault!="blind"} == 1 unless ignoring (fault) nacellewatch_alarm_handled == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.turbine }} {{ $labels.monitor }} {{ $labels.component }}: warning, {{ $labels.fault }}"
      - alert: TurbineLimitWithinTwoWeeks
        expr: nacellewatch_alarm_forecast_timestamp_seconds - time() < 14 * 86400
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.turbine }} {{ $labels.monitor }} may reach its limit within two weeks"
      - alert: TurbineBlind
        expr: nacellewatch_alarm_level{fault="blind"} unless ignoring (fault) nacellewatch_alarm_handled == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.turbine }} {{ $labels.monitor }} cannot judge"
      - alert: GatewayDown
        expr: nacellewatch_turbine_up == 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "The gateway of {{ $labels.turbine }} is offline"
      - alert: GatewaySilent
        # A gateway sends its status at least hourly.
        expr: >-
          time() - nacellewatch_turbine_heard_timestamp_seconds > 2.5 * 3600 and nacellewatch_turbine_up == 1
          and on (job, instance) nacellewatch_console_listening == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The gateway of {{ $labels.turbine }} counts as online, but says nothing"
      - alert: GatewayProblem
        expr: nacellewatch_turbine_problems > 0
        for: 2h
        labels: {severity: warning}
        annotations:
          summary: "The gateway of {{ $labels.turbine }} or one of its sources has a problem"

  - name: nacellewatch-console
    rules:
      - alert: ConsoleDeaf
        expr: up{job="nacellewatch"} == 0 or nacellewatch_console_listening == 0 or absent(up{job="nacellewatch"})
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "The console is down or does not hear the broker, so no turbine's alert can fire"
      - alert: ConsoleSkipsMessages
        expr: increase(nacellewatch_console_skipped_messages_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The console skips messages: {{ $labels.reason }}"
      - alert: ConsoleWebhookStuck
        expr: nacellewatch_console_webhook_waiting > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The webhook does not take the console's notices"
