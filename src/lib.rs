//! An FSC gateway from tower layers: no record, no request.
//!
//! Dutch government bodies call each other's APIs through FSC (Federated Service Connectivity). A client calls its own
//! *Outway*, which calls the provider's *Inway* over mutual TLS, with an access token from the provider's *Manager*.
//! Both gateways must commit a record before they forward the call. This library has the parts of those gateways, and
//! the `kerfstok` binary is built from the same parts.
//!
//! # The parts
//!
//! A request passes through these, from top to bottom. `examples/outway.rs` and `examples/inway.rs` are whole gateways.
//!
//! | Step | Outway | Inway |
//! | --- | --- | --- |
//! | Listen | any server | [`PeerListener`], which names the [`Caller`] |
//! | Token | [`AttachTokenLayer`], for a [`Grant`] | [`VerifyTokenLayer`] |
//! | Record | [`OutwayLayer`] | [`InwayLayer`] |
//! | Forward | [`ForwardToInway`] | [`ForwardToService`], or your own axum router |
//!
//! You can put layers of your own in between, or replace a step. Around them stand:
//!
//! - [`GroupMember`]: your certificate and the Group's trust anchors, which follow their files.
//! - [`TransactionLog`]: the [`Record`]s, in PostgreSQL or SQLite.
//! - [`Sealing`]: signs the log as it grows, so that history cannot change unnoticed.
//! - [`logs_router`]: serves each Peer its own records at `GET /v1/logs`.
//! - [`header`]: the names of FSC's headers.
//!
//! Contracts and issuing tokens are a Manager's work, which the library does not do. It does not purge either. For
//! both, run the binary on the same database.
//!
//! # Depending on it
//!
//! The default feature `cli` holds the binary and all that only it needs, so turn that off:
//!
//! ```toml
//! kerfstok = { path = "../kerfstok", default-features = false }   # a clone of its repository
//! ```
//!
//! The API has types of axum 0.8, http 1, tower 0.5 and serde_json 1. It needs a Tokio runtime, and reports failures
//! in the background through `tracing`.
//!
//! # Only the log
//!
//! A gateway that has its own TLS and tokens needs one layer, and a [`Route`] that says what to record:
//!
//! ```
//! use axum::{Extension, Router, body::Body, http::Request, routing::get};
//! use kerfstok::{Destination, OutwayLayer, Query, Route, Source, TransactionLog};
//! use tower::ServiceExt;
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let folder = tempfile::tempdir()?;
//! # let url = format!("sqlite://{}/log.db", folder.path().display());
//! let log = TransactionLog::open(&url).await?;
//! let route = Route::new(
//!     "$1$3$Zm9v".parse()?,
//!     "parking".parse()?,
//!     Source::new("00000009000000000001".parse()?, None),
//!     Destination::new("00000009000000000002".parse()?, None),
//!     None,
//! );
//! let app = Router::new().route("/", get("hello")).layer(OutwayLayer::new(log.clone())).layer(Extension(route));
//!
//! let response = app.oneshot(Request::new(Body::empty())).await?;
//!
//! let record = &log.page(&Query::default()).await?.records[0];
//! assert_eq!(response.headers()["Fsc-Transaction-Id"], record.transaction_id.to_string());
//! # Ok(())
//! # }
//! ```

// To prove a handler `Send`, the compiler follows its futures all the way down to the socket.
#![recursion_limit = "256"]
// The modules that both builds share have methods that only the binary calls. The default build finds dead code.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

mod adapters;
#[cfg(feature = "cli")]
mod app;
#[cfg(feature = "cli")]
mod listeners;
mod logic;
mod pki;
mod standards;
mod support;

pub use adapters::net::Caller;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub use app::cli::run as run_command_line;
#[cfg(all(fuzzing, feature = "cli"))]
pub use app::fuzz;
pub use logic::audit::{Sealing, SealingError};
pub use logic::gateway::{
    AttachToken, AttachTokenLayer, ForwardToInway, ForwardToService, Grant, VerifyToken,
    VerifyTokenLayer,
};
pub use logic::membership::{GroupMember, GroupMemberBuilder, PeerListener, SetupError};
pub use logic::txlog::{
    AssignTransactionId, ClientTransactionId, InwayLayer, LogError, LogOptions, OutwayLayer,
    TransactionLog, WriteRecord, logs_router,
};
pub use pki::{InvalidSigner, TokenVerifier};
pub use standards::fsc::{
    AccessToken, Cursor, Destination, Direction, Domain, ErrorCode, GrantHash, GroupId,
    InvalidValue, Order, Page, PeerId, Query, Record, Refusal, Route, ServiceName, Source, Trace,
    TransactionId, TransactionIdFormat, header,
};
