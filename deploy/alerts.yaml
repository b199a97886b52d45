# Alert rules for Prometheus. They expect a scrape job named "kerfstok".
groups:
  - name: kerfstok
    rules:
      - alert: KerfstokDown
        expr: up{job="kerfstok"} == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "Prometheus cannot reach this process"}
      - alert: KerfstokCallsRefused
        expr: increase(kerfstok_refusals_total{code="TRANSACTION_LOG_WRITE_ERROR"}[5m]) > 0
        labels: {severity: critical}
        annotations: {summary: "Calls are refused, for they cannot be logged"}
      - alert: KerfstokCallsFailing
        expr: >-
          sum by (direction, peer, service) (rate(kerfstok_calls_total{class=~"5xx|broke_off"}[5m]))
          / sum by (direction, peer, service) (rate(kerfstok_calls_total[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Over 5% of a Service's calls fail; run kerfstok failures"}
      - alert: KerfstokCallsSlow
        expr: histogram_quantile(0.95, sum by (direction, peer, service, le) (rate(kerfstok_call_seconds_bucket[5m]))) > 5
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "A Service takes over five seconds to answer"}
      - alert: KerfstokCommitsSlow
        expr: histogram_quantile(0.99, rate(kerfstok_commit_seconds_bucket[5m])) > 0.5
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Commits take a quarter of the default write timeout"}
      - alert: KerfstokQueueLong
        expr: kerfstok_commit_queue_depth > 1000
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The database does not keep up"}
      - alert: KerfstokConnectionsNearLimit
        expr: kerfstok_connections > 8000
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "A listener nears the default limit on connections"}
      - alert: KerfstokSealBehind
        expr: kerfstok_seal_lag_seconds > 300
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "The log is not being sealed; run kerfstok verify"}
      - alert: KerfstokCommitsLost
        expr: kerfstok_lost_commits > 0
        labels: {severity: critical}
        annotations: {summary: "The database has lost confirmed commits; run kerfstok verify"}
      - alert: KerfstokLogNotIntact
        expr: kerfstok_verification_findings > 0
        labels: {severity: critical}
        annotations: {summary: "Our own log is not what was sealed; run kerfstok check"}
      - alert: KerfstokVerificationOld
        expr: time() - (kerfstok_verification_timestamp_seconds > 0) > 30 * 86400
        labels: {severity: warning}
        annotations: {summary: "Part of the log has not been verified for 30 days; run kerfstok check"}
      - alert: KerfstokNeverVerified
        expr: max by (job, log) (kerfstok_verification_timestamp_seconds) == 0
        for: 14d
        labels: {severity: warning}
        annotations: {summary: "No pass over the log has been completed; run kerfstok check"}
      - alert: KerfstokRowUnreadable
        expr: kerfstok_unreadable_rows_total > 0
        labels: {severity: critical}
        annotations: {summary: "A stored row is damaged and is left out; the process log names it"}
      - alert: KerfstokRetentionWaits
        expr: kerfstok_retention_waiting_rows > 0
        labels: {severity: warning}
        annotations: {summary: "A retention will purge rows when its wait ends; run kerfstok check"}
      - alert: KerfstokForeignRecords
        expr: increase(kerfstok_records_foreign_total[15m]) > 0
        labels: {severity: warning}
        annotations: {summary: "A gateway writes another Peer's half of calls to this log; the process log names that Peer"}
      - alert: KerfstokSeriousFindings
        expr: kerfstok_reconciliation_findings{severity="serious"} > 0
        labels: {severity: critical}
        annotations: {summary: "Another Peer's log contradicts ours; see the console"}
      - alert: KerfstokReconciliationFails
        expr: kerfstok_reconciliations_failed > 0
        for: 2d
        labels: {severity: warning}
        annotations: {summary: "The last reconciliation with a Peer failed"}
      - alert: KerfstokDecisionsRejected
        expr: increase(kerfstok_decisions_rejected_total[15m]) > 0
        labels: {severity: warning}
        annotations: {summary: "An emitter sends records that are not stored"}
      - alert: KerfstokContractAwaitsUs
        expr: kerfstok_contracts_awaiting_us > 0
        for: 1h
        labels: {severity: warning}
        annotations: {summary: "Another Peer waits for our answer to a contract; run kerfstok contract list"}
      - alert: KerfstokContractExpires
        expr: kerfstok_contracts_expiring > 0
        labels: {severity: warning}
        annotations: {summary: "A contract without a successor ends within 30 days"}
      - alert: KerfstokSignerRevoked
        expr: kerfstok_contracts_with_revoked_signer > 0
        labels: {severity: warning}
        annotations: {summary: "A contract was signed with a certificate that is now revoked; run kerfstok check"}
      - alert: KerfstokPeerStillSuspended
        expr: kerfstok_suspensions > 0
        for: 7d
        labels: {severity: warning}
        annotations: {summary: "There have been suspensions for a week; run kerfstok peer suspensions"}
      - alert: KerfstokDeliveryStuck
        expr: kerfstok_deliveries_stuck > 0
        for: 1h
        labels: {severity: warning}
        annotations: {summary: "A signature does not reach another Peer; run kerfstok check"}
      - alert: KerfstokCertificateExpires
        expr: kerfstok_certificate_expiry_timestamp_seconds - time() < 30 * 86400
        labels: {severity: warning}
        annotations: {summary: "A certificate expires within 30 days"}
      - alert: KerfstokRevocationListStale
        expr: kerfstok_crl_expiry_timestamp_seconds < time()
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "A revocation list is past its date"}
      - alert: KerfstokClockWrong
        expr: abs(kerfstok_clock_lead_seconds) > 600
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "This clock differs from that of every other Peer that answers"}
      - alert: KerfstokSettingsRefused
        expr: kerfstok_settings_refused > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The configuration file was refused, and a restart would fail; run kerfstok check"}
      - alert: KerfstokNeedsRestart
        expr: kerfstok_settings_awaiting_restart > 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "A changed setting needs a restart; run kerfstok check, and restart"}
      - alert: KerfstokAdminTokenGuessing
        expr: increase(kerfstok_refusals_total{listener="admin",code="ERROR_CODE_UNAUTHENTICATED"}[10m]) > 100
        labels: {severity: warning}
        annotations: {summary: "Many requests to the admin API or the console have no valid token"}
      - alert: KerfstokTaskFails
        expr: increase(kerfstok_task_failures_total[15m]) > 0
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "Background work keeps failing; the process log has the cause"}
      # A purge is tried hourly, by any replica. One short outage leaves the window before the rule fires.
      - alert: KerfstokPurgeFails
        expr: sum by (job) (increase(kerfstok_task_failures_total{task="purge"}[90m])) > 0
        for: 2h
        labels: {severity: warning}
        annotations: {summary: "Purging keeps failing; the process log has the cause"}
      - alert: KerfstokTaskPanics
        expr: increase(kerfstok_task_panics_total[1h]) > 0
        labels: {severity: warning}
        annotations: {summary: "A background job has met a bug and started again; the process log has the cause"}
