# Alert rules for Prometheus. `promtool check rules alerts.yml` checks them.
groups:
  - name: trimtab
    rules:
      - alert: TrimtabRulesBroken
        expr: max(trimtab_broken_rules) > 0
        for: 15m
        annotations:
          summary: A drain, a capacity or a spread stays unmet. `trimtab schedule get ID` says which.
      - alert: TrimtabJobsWaiting
        expr: max(trimtab_waiting_jobs) > 0
        for: 15m
        annotations:
          summary: Jobs have no machine that can take them.
      - alert: TrimtabOutOfBalance
        expr: max(trimtab_worst_gap_ratio) > 0.25
        for: 30m
        annotations:
          summary: A schedule's fullest machine is {{ $value | humanizePercentage }} above its bound.
      - alert: TrimtabUncertified
        expr: max(trimtab_uncertified_schedules) > 0
        for: 6h
        annotations:
          summary: A schedule has had no certified plan for hours.
      - alert: TrimtabStoreUnavailable
        expr: sum(rate(trimtab_request_seconds_count{code="UNAVAILABLE"}[5m])) > 0
        for: 5m
        annotations:
          summary: Deltas are being refused, most likely because Redis is away.
