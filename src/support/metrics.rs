//! The process's Prometheus metrics. Every label value comes from this program or its settings, never from a caller.

use std::sync::LazyLock;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::{Metric, Registry};

use super::latency::Latency;

/// `N` labels, each a name with a value that is written in this program.
type FixedLabels<const N: usize> = [(&'static str, &'static str); N];
/// The same, with values that are known only when it runs, such as the name of a file.
type RuntimeLabels<const N: usize> = [(&'static str, String); N];

pub(crate) static METRICS: LazyLock<Metrics> = LazyLock::new(Metrics::new);

pub(crate) struct Metrics {
    pub(crate) requests: Family<FixedLabels<1>, Counter>,
    pub(crate) refusals: Family<FixedLabels<2>, Counter>,
    pub(crate) connections: Family<FixedLabels<1>, Gauge>,
    pub(crate) handshake_failures: Family<FixedLabels<1>, Counter>,
    pub(crate) calls: Family<RuntimeLabels<4>, Counter>,
    pub(crate) call_seconds: Family<RuntimeLabels<3>, Latency>,

    pub(crate) commit_seconds: Family<FixedLabels<1>, Histogram>,
    pub(crate) commit_batch_size: Family<FixedLabels<1>, Histogram>,
    pub(crate) commit_failures: Family<FixedLabels<1>, Counter>,
    pub(crate) commit_queue_depth: Family<FixedLabels<1>, Gauge>,
    pub(crate) seal_lag: Family<FixedLabels<1>, Gauge>,
    pub(crate) lost_commits: Family<FixedLabels<1>, Gauge>,
    pub(crate) verification_findings: Family<FixedLabels<1>, Gauge>,
    pub(crate) verification_time: Family<FixedLabels<1>, Gauge>,
    pub(crate) verification_progress: Family<FixedLabels<1>, Gauge>,
    pub(crate) retention_waiting_rows: Family<FixedLabels<1>, Gauge>,
    pub(crate) unreadable_rows: Family<FixedLabels<1>, Counter>,

    pub(crate) records_foreign: Counter,
    pub(crate) decisions_rejected: Counter,
    pub(crate) contracts_awaiting_us: Gauge,
    pub(crate) contracts_expiring: Gauge,
    pub(crate) contracts_with_revoked_signer: Gauge,
    pub(crate) deliveries_stuck: Gauge,
    pub(crate) suspensions: Gauge,
    pub(crate) reconciliation_findings: Family<FixedLabels<1>, Gauge>,
    pub(crate) reconciliations_failed: Gauge,

    pub(crate) certificate_expiry: Family<RuntimeLabels<1>, Gauge>,
    pub(crate) crl_expiry: Family<RuntimeLabels<2>, Gauge>,
    pub(crate) settings_awaiting_restart: Gauge,
    pub(crate) settings_refused: Gauge,
    pub(crate) settings_reloads: Family<FixedLabels<1>, Counter>,
    pub(crate) clock_lead: Gauge,

    pub(crate) failures: Family<FixedLabels<1>, Counter>,
    pub(crate) task_panics: Family<FixedLabels<2>, Counter>,
    pub(crate) task_last_success: Family<FixedLabels<2>, Gauge>,

    registry: Registry,
}

impl Metrics {
    /// Everything, in the OpenMetrics text format.
    pub(crate) fn render(&self) -> String {
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = prometheus_client::encoding::text::encode(&mut text, &self.registry);
        text
    }

    /// Counts and logs the failure of a background task, which will try again.
    pub(crate) fn task_failed(&self, task: &'static str, error: impl std::fmt::Display) {
        self.failures.get_or_create(&[("task", task)]).inc();
        tracing::warn!(task, "{error}");
    }

    fn new() -> Self {
        let mut registrar = Registrar {
            registry: Registry::with_prefix("kerfstok"),
        };

        Self {
            requests: registrar.add("requests", "Requests received"),
            refusals: registrar.add(
                "refusals",
                "Requests that this process refused, by error code",
            ),
            connections: registrar.add("connections", "Open connections"),
            handshake_failures: registrar.add(
                "handshake_failures",
                "Connections that failed the TLS handshake",
            ),
calls: registrar.add("calls", "Calls at the gateways, by how they ended"),
call_seconds: registrar.add("call_seconds", "Time until a call's answer began"),

            commit_seconds: registrar.add_histograms(
                "commit_seconds",
                "Time per commit",
                duration_histogram,
            ),
            commit_batch_size: registrar.add_histograms(
                "commit_batch_size",
                "Rows per commit",
                batch_size_histogram,
            ),
            commit_failures: registrar.add(
                "commit_failures",
                "Commits that failed or whose outcome is unknown",
            ),
            commit_queue_depth: registrar.add("commit_queue_depth", "Writes waiting for a commit"),
            seal_lag: registrar.add(
                "seal_lag_seconds",
                "The age of the oldest row that is not sealed yet",
            ),
            lost_commits: registrar.add(
                "lost_commits",
                "Times that confirmed commits were found to be gone, and that no declared restore covers",
            ),
            verification_findings: registrar.add(
                "verification_findings",
                "What verifying our own log has found, and no later pass has found whole",
            ),
            verification_time: registrar.add(
                "verification_timestamp_seconds",
                "When the last complete pass over our own log began",
            ),
            verification_progress: registrar.add(
                "verification_progress_percent",
                "How far the current pass over our own log has come",
            ),
            retention_waiting_rows: registrar.add(
                "retention_waiting_rows",
                "Rows that a retention will take when its wait ends",
            ),
            unreadable_rows: registrar.add(
                "unreadable_rows",
                "Times that a stored row could not be read and was left out",
            ),

            records_foreign: registrar.add(
                "records_foreign",
                "Records written through the log store's API that cannot be this Peer's half of a call",
            ),
            decisions_rejected: registrar.add(
                "decisions_rejected",
                "Submitted records that were not valid decisions",
            ),
            contracts_awaiting_us: registrar.add("contracts_awaiting_us", "Contracts that this Peer has yet to accept or reject"),
            contracts_expiring: registrar.add(
                "contracts_expiring",
                "Valid contracts that end soon without a successor",
            ),
            contracts_with_revoked_signer: registrar.add(
                "contracts_with_revoked_signer",
                "Contracts that have not ended, and were accepted with a certificate that is now revoked",
            ),
            deliveries_stuck: registrar.add(
                "deliveries_stuck",
                "Signatures that have failed to reach another Peer",
            ),
            suspensions: registrar.add("suspensions", "Suspensions of a Peer that are in force"),
            reconciliation_findings: registrar.add(
                "reconciliation_findings",
                "Findings that nobody has dismissed, or that no later run has outdated",
            ),
            reconciliations_failed: registrar.add(
                "reconciliations_failed",
                "Peers whose last reconciliation failed",
            ),

            certificate_expiry: registrar.add(
                "certificate_expiry_timestamp_seconds",
                "When a certificate in use expires",
            ),
            crl_expiry: registrar.add(
                "crl_expiry_timestamp_seconds",
                "When a revocation list in use is due for renewal",
            ),
            settings_awaiting_restart: registrar.add(
                "settings_awaiting_restart",
                "Settings that have changed in the file, and apply only after a restart",
            ),
            settings_refused: registrar.add("settings_refused", "1 while the configuration file holds what cannot be applied"),
            settings_reloads: registrar.add("settings_reloads", "Changes of the configuration file that were applied or refused"),
            clock_lead: registrar.add(
                "clock_lead_seconds",
                "How far this clock is ahead of the nearest clock of another Peer",
            ),

            failures: registrar.add("task_failures", "Failed rounds of background work"),
            task_panics: registrar.add(
                "task_panics",
                "Panics of a background job, which then starts again",
            ),
            task_last_success: registrar.add(
                "task_last_success_timestamp_seconds",
                "When a background job last did a round without a failure",
            ),
            registry: registrar.registry,
        }
    }
}

/// Makes metrics and registers them. What it gives back shares its value with what is registered.
struct Registrar {
    registry: Registry,
}

impl Registrar {
    fn add<M: Metric + Clone + Default>(&mut self, name: &str, help: &str) -> M {
        let metric = M::default();
        self.registry.register(name, help, metric.clone());
        metric
    }

    fn add_histograms(
        &mut self,
        name: &str,
        help: &str,
        new_histogram: fn() -> Histogram,
    ) -> Family<FixedLabels<1>, Histogram> {
        let family = Family::new_with_constructor(new_histogram);
        self.registry.register(name, help, family.clone());
        family
    }
}

/// Buckets that double from a quarter of a millisecond to about 2 seconds.
fn duration_histogram() -> Histogram {
    Histogram::new(exponential_buckets(0.000_25, 2.0, 14))
}

/// Buckets that double from 1 to 4096.
fn batch_size_histogram() -> Histogram {
    Histogram::new(exponential_buckets(1.0, 2.0, 13))
}
