//! The vocabulary of FSC Core and FSC Logging as validated types. No I/O.

mod access_token;
mod address;
#[cfg(feature = "cli")]
mod admin_parameters;
mod application;
mod claims;
mod clock;
pub(crate) mod contract;
mod error_code;
mod hash;
pub mod header;
mod invalid_value;
mod names;
mod openapi;
mod own_record;
mod paging;
mod parameters;
pub(crate) mod properties;
mod query;
mod record;
mod record_json;
mod refusal;
mod route;
mod text_form;
mod trace;
mod transaction_id;

pub use access_token::AccessToken;
pub(crate) use access_token::MAX_TOKEN_BYTES;
pub(crate) use address::Address;
#[cfg(feature = "cli")]
pub(crate) use admin_parameters::AdminPeriodParameters;
pub(crate) use application::ApplicationName;
pub(crate) use claims::Claims;
pub(crate) use clock::{now, rfc3339};
pub use error_code::ErrorCode;
pub(crate) use hash::sha256;
pub use invalid_value::InvalidValue;
pub use names::{GrantHash, GroupId, PeerId, ServiceName};
pub(crate) use openapi::{LogParameters, PagingParameters, PeriodParameters};
pub(crate) use own_record::{OwnPage, OwnRecord};
pub use paging::{Cursor, Order, Page};
pub(crate) use paging::{HIDDEN_PLACE_BYTES, LogPage, Pagination, Place};
pub(crate) use parameters::{MAX_PAGE, Parameters};
pub use query::Query;
pub use record::{Direction, Record};
pub(crate) use record_json::LogRecord;
pub use refusal::{Domain, Refusal};
pub(crate) use refusal::{ErrorBody, Refused};
pub use route::{Destination, Route, Source};
pub(crate) use text_form::serde_as_text;
pub use trace::Trace;
pub use transaction_id::{TransactionId, TransactionIdFormat};
