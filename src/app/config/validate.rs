//! Holds a whole configuration against the rules: those of each section, and those that span sections.

use std::net::{IpAddr, SocketAddr};

use super::root::{Config, ConfiguredListener};
use super::rules::require;
use crate::adapters::net::Limits;

const MAX_THREADS: usize = 1024;

impl Config {
    /// Stops at the first rule that is broken.
    pub(super) fn validate(&self) -> Result<(), String> {
        self.group.validate()?;
        validate_limits(&self.limits)?;
        validate_listeners(&self.listeners())?;

        if let Some(outbound_proxy) = &self.outbound_proxy {
            outbound_proxy.validate()?;
        }
        if let Some(proxy_protocol) = &self.proxy_protocol {
            let names: Vec<_> = self.listeners().iter().map(|one| one.section).collect();
            proxy_protocol.validate(&names)?;
        }

        if let Some(decision_log) = &self.decision_log {
            decision_log.validate()?;
        }
        if let Some(pdp) = &self.pdp {
            pdp.validate()?;
        }
        self.redaction.validate()?;

        if let Some(txlog_api) = &self.txlog_api {
            txlog_api.validate()?;
        }
        if let Some(admin) = &self.admin {
            admin.validate()?;
        }
        if let Some(outway) = &self.outway {
            outway.validate()?;
        }
        if let Some(inway) = &self.inway {
            inway.validate()?;
        }
        Ok(())
    }

    /// What works, and deserves a second look.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let mut warnings = self.unused_variables.clone();

        if self.database.password_file.is_some() && self.database.url.trim().starts_with("sqlite:")
        {
            let warning = "`database.password_file` is not used, for the database is SQLite; \
                           is `database.url` missing?";
            warnings.push(warning.to_owned());
        }

        if self.listeners().is_empty() {
            let warning = "there is no listener, so `serve` has nothing to do; \
                           add [outway], [inway] or [manager]";
            warnings.push(warning.to_owned());
        }

        if let Some(outway) = &self.outway
            && !outway.listen.is_loopback()
            && outway.client_ca.is_empty()
            && outway.clients.is_empty()
        {
            let address = outway.listen.socket_address();
            warnings.push(format!(
                "the Outway listens on {address}, beyond loopback, without client certificates: \
                 whoever reaches it calls as this Peer; \
                 set `outway.certificate` and `outway.client_ca`"
            ));
        }
        warnings.extend(
            self.outway
                .iter()
                .flat_map(|outway| outway.client_warnings()),
        );
        warnings
    }
}

fn validate_limits(limits: &Limits) -> Result<(), String> {
    require(
        limits.idle_timeout >= limits.response_timeout,
        "`limits.idle_timeout` is shorter than `limits.response_timeout`, \
         so it would cut off slow answers first",
    )?;
    require(
        limits.threads <= MAX_THREADS,
        format!("`limits.threads` is more than {MAX_THREADS}"),
    )
}

/// No two may overlap.
fn validate_listeners(listeners: &[ConfiguredListener]) -> Result<(), String> {
    for (index, ConfiguredListener { section, address }) in listeners.iter().enumerate() {
        // Port 0 asks the system for a free port, which is another one each time.
        if address.port() == 0 {
            continue;
        }

        for earlier in &listeners[..index] {
            require(
                !covers(earlier.address, *address) && !covers(*address, earlier.address),
                format!(
                    "`{}.listen` and `{section}.listen` are both on {}; give one another port",
                    earlier.section,
                    if address.ip().is_unspecified() {
                        earlier.address
                    } else {
                        *address
                    }
                ),
            )?;
        }
    }
    Ok(())
}

/// Whether a listener on `wide` gets the connections to `narrow`.
fn covers(wide: SocketAddr, narrow: SocketAddr) -> bool {
    let narrow_ip = narrow.ip().to_canonical();
    let covers_ip = match wide.ip().to_canonical() {
        IpAddr::V4(every) if every.is_unspecified() => narrow_ip.is_ipv4(),
        // `[::]` takes IPv4 too.
        ip => ip.is_unspecified() || ip == narrow_ip,
    };
    covers_ip && wide.port() == narrow.port()
}
