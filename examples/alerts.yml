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
      - alert: TrimtabMoveStuck
        expr: max(trimtab_oldest_move_seconds) > 3600
        for: 5m
        annotations:
          summary: A move has been under way for {{ $value | humanizeDuration }}. `trimtab schedule moves ID` lists it.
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
        expr: min(trimtab_store_up) == 0
        for: 2m
        annotations:
          summary: A replica cannot write to Redis, so it refuses deltas.
      - alert: TrimtabDown
        expr: absent(trimtab_busy_workers)
        for: 2m
        annotations:
          summary: No replica reports metrics, so the other alerts are blind.
