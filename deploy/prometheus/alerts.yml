groups:
  - name: spacecheck
    rules:
      - alert: SpacecheckNewErrors
        expr: spacecheck_new_findings{kind!="risk"} > 0
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.path }} has new {{ $labels.kind }} findings'
      - alert: SpacecheckStartupBlocked
        expr: spacecheck_startup_blocked == 1
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.path }} would not start on a checked release'
      - alert: SpacecheckFailed
        expr: spacecheck_last_run_success == 0
        labels:
          severity: warning
        annotations:
          summary: 'spacecheck could not run on {{ $labels.instance }}'
      - alert: SpacecheckSilent
        expr: time() - spacecheck_last_run_timestamp_seconds > 36 * 3600
        labels:
          severity: warning
        annotations:
          summary: 'spacecheck has not run on {{ $labels.instance }} for 36 hours'
