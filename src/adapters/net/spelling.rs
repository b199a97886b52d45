//! The capitals in header names over HTTP/1.1.
//!
//! HTTP says that they mean nothing, and HTTP/2 drops them. Yet some old programs read only one spelling. Each word gets
//! a capital, and the names here get the spelling of their standard.

use std::convert::Infallible;
use std::io::Cursor;
use std::str::FromStr;
use std::sync::{Arc, LazyLock, OnceLock};

use futures_util::FutureExt;
use http::{Extensions, HeaderMap, HeaderName};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;

const STANDARD: [&str; 16] = [
    "API-Version",
    "Content-ID",
    "Content-MD5",
    "DNT",
    "ETag",
    "MIME-Version",
    "OData-MaxVersion",
    "OData-Version",
    "SOAPAction",
    "Sec-WebSocket-Accept",
    "Sec-WebSocket-Extensions",
    "Sec-WebSocket-Key",
    "Sec-WebSocket-Protocol",
    "Sec-WebSocket-Version",
    "TE",
    "WWW-Authenticate",
];

static ONLY_STANDARD: LazyLock<Spellings> = LazyLock::new(|| Spellings::with(&[]));

/// A header's name, with its capitals.
#[derive(Debug, Clone)]
pub(crate) struct Spelling(String);

/// Cheap to clone.
#[derive(Clone)]
pub(crate) struct Spellings(Arc<Table>);

struct Table {
    names: Vec<String>,
    /// Made when it is first needed.
    for_hyper: OnceLock<Extensions>,
}

impl Spellings {
    pub(crate) fn standard() -> &'static Self {
        &ONLY_STANDARD
    }

    /// These come before the standard ones.
    pub(crate) fn with(own: &[Spelling]) -> Self {
        let mut names: Vec<String> = Vec::new();
        for name in own
            .iter()
            .map(|spelling| spelling.0.as_str())
            .chain(STANDARD)
        {
            if !names.iter().any(|known| known.eq_ignore_ascii_case(name)) {
                names.push(name.to_owned());
            }
        }

        Self(Arc::new(Table {
            names,
            for_hyper: OnceLock::new(),
        }))
    }

    /// What must be added to the extensions of a message with these headers, if anything.
    pub(crate) fn extensions_for(&self, headers: &HeaderMap) -> Option<Extensions> {
        let Table { names, for_hyper } = &*self.0;
        let is_listed = |header: &HeaderName| {
            let header = header.as_str();
            names.iter().any(|name| name.eq_ignore_ascii_case(header))
        };

        let is_needed = headers.keys().any(is_listed);
        is_needed.then(|| for_hyper.get_or_init(|| as_read_by_hyper(names)).clone())
    }
}

/// hyper takes spellings only in a private type, which it makes when it reads a request. So it gets one to read.
fn as_read_by_hyper(names: &[String]) -> Extensions {
    // A header such as WWW-Authenticate comes more than once, and each line needs its own spelling.
    const LINES_PER_NAME: usize = 4;

    let mut head = "GET / HTTP/1.1\r\n".to_owned();
    for name in names {
        head += &format!("{name}: 0\r\n").repeat(LINES_PER_NAME);
    }
    head += "\r\n";

    let read = OnceLock::new();
    let keep_extensions = service_fn(|request: http::Request<_>| {
        let _ = read.set(request.into_parts().0.extensions);
        std::future::ready(Ok::<_, Infallible>(http::Response::new(String::new())))
    });
    let in_memory = tokio::io::join(Cursor::new(head), tokio::io::sink());
    let serving = http1::Builder::new()
        .preserve_header_case(true)
        .half_close(true)
        .max_headers(names.len() * LINES_PER_NAME)
        .serve_connection(TokioIo::new(in_memory), keep_extensions);

    // Nothing in it waits, unless tokio makes it yield.
    let _ = tokio::task::unconstrained(serving).now_or_never();
    read.into_inner().unwrap_or_default()
}

impl FromStr for Spelling {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const MAX_CHARS: usize = 100;

        match HeaderName::try_from(text) {
            Ok(_) if text.len() <= MAX_CHARS => Ok(Self(text.to_owned())),
            _ => Err(format!(
                "{text:?} is not a header name of at most {MAX_CHARS} characters"
            )),
        }
    }
}
