//! Stopping a Peer for now, and keeping one Peer from starving another.

mod fairness;
mod operating;
mod rates;
mod setup;
mod suspensions;
