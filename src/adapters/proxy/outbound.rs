//! The HTTP proxy through which other Peers and revocation lists are reached, where that is the only way out.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use bytes::Bytes;
use http::header::{CACHE_CONTROL, HOST, PROXY_AUTHORIZATION};
use http::{HeaderValue, Request, Response, StatusCode, Uri};
use http_body_util::{BodyExt, Full, Limited};
use hyper::body::Incoming;
use hyper::client::conn::http1;
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::direct_host::DirectHost;
use super::tcp;
use crate::pki::{FileError, Live, Reloader, read_secret};
use crate::standards::fsc::Address;
use crate::support::text::with_causes;

const MAX_CREDENTIALS_BYTES: usize = 1024;
/// For the head of the proxy's answer.
const MAX_HEAD_BYTES: usize = 64 * 1024;

#[derive(Debug, Clone)]
pub(crate) struct OutboundProxySettings {
    pub(crate) address: Address,
    pub(crate) credentials_file: Option<PathBuf>,
    pub(crate) direct: Vec<DirectHost>,
}

/// Cheap to clone.
#[derive(Clone)]
pub(crate) struct OutboundProxy {
    settings: Arc<OutboundProxySettings>,
    authorization: Option<Live<HeaderValue>>,
}

impl OutboundProxySettings {
    /// The proxy follows its credentials' file, so a new password needs no restart.
    pub(crate) fn load(self, reloader: &mut Reloader) -> Result<OutboundProxy, FileError> {
        let authorization = match self.credentials_file.clone() {
            Some(path) => Some(reloader.watch(vec![path.clone()], move || authorization(&path))?),
            None => None,
        };

        Ok(OutboundProxy {
            settings: Arc::new(self),
            authorization,
        })
    }
}

impl OutboundProxy {
    pub(crate) fn address(&self) -> &Address {
        &self.settings.address
    }

    /// False for a server that is to be reached directly.
    pub(crate) fn is_way_to(&self, server: &Address) -> bool {
        let direct = &self.settings.direct;
        !direct.iter().any(|entry| entry.covers(server.host()))
    }

    /// Opens a connection to the proxy itself.
    pub(crate) async fn connect(&self) -> io::Result<TcpStream> {
        let connected = tcp::connect(self.address()).await;
        connected.map_err(|error| failure(format!("cannot be reached: {error}")))
    }

    /// A connection to `server`, made with `CONNECT`. TLS then runs from end to end.
    pub(super) async fn tunnel(&self, server: &Address) -> io::Result<TcpStream> {
        let target = format!("{}:{}", server.authority().host(), server.port());
        let request = Request::connect(&target).header(HOST, &target);

        let response = self.ask(request, Bytes::new()).await?;
        if !response.status().is_success() {
            return Err(self.refusal(response.status(), &target));
        }

        let upgraded = hyper::upgrade::on(response).await;
        let upgraded = upgraded.map_err(broken)?;
        match upgraded.downcast::<TokioIo<TcpStream>>() {
            // In TLS the client speaks first.
            Ok(parts) if parts.read_buf.is_empty() => Ok(parts.io.into_inner()),
            _ => Err(failure(format!(
                "sent something else than a tunnel to {target}"
            ))),
        }
    }

    /// Has the proxy fetch a plain-HTTP URL, for most allow no tunnel to port 80.
    pub(crate) async fn download(
        &self,
        url: &Uri,
        max_bytes: usize,
        deadline: Duration,
    ) -> io::Result<Bytes> {
        let request = Request::get(url)
            // A copy in the proxy's cache could hide a revocation.
            .header(CACHE_CONTROL, "no-cache")
            .body(Bytes::new());
        self.forward(request.map_err(io::Error::other)?, max_bytes, deadline)
            .await
    }

    /// The same for any request, whose target must be a whole URL. Gives the body of the answer.
    pub(crate) async fn forward(
        &self,
        request: Request<Bytes>,
        max_bytes: usize,
        deadline: Duration,
    ) -> io::Result<Bytes> {
        match timeout(deadline, self.forward_whole(request, max_bytes)).await {
            Ok(outcome) => outcome,
            Err(_) => Err(failure(format!("gave no whole answer within {deadline:?}"))),
        }
    }

    async fn forward_whole(&self, request: Request<Bytes>, max_bytes: usize) -> io::Result<Bytes> {
        let (head, body) = request.into_parts();
        let server = head
            .uri
            .authority()
            .map_or("", |authority| authority.as_str());
        let mut request = Request::builder()
            .method(&head.method)
            .uri(&head.uri)
            .header(HOST, server);
        for (name, value) in &head.headers {
            request = request.header(name, value);
        }

        let response = self.ask(request, body).await?;
        if !response.status().is_success() {
            return Err(self.refusal(response.status(), server));
        }

        match Limited::new(response.into_body(), max_bytes)
            .collect()
            .await
        {
            Ok(whole) => Ok(whole.to_bytes()),
            Err(error) => Err(failure(format!(
                "gave no whole answer: {error} (at most {max_bytes} bytes are read)"
            ))),
        }
    }

    async fn ask(
        &self,
        mut request: http::request::Builder,
        body: Bytes,
    ) -> io::Result<Response<Incoming>> {
        if let Some(authorization) = &self.authorization {
            request = request.header(PROXY_AUTHORIZATION, &*authorization.get());
        }
        let request = request.body(Full::new(body));
        let request = request.map_err(io::Error::other)?;

        let io = TokioIo::new(self.connect().await?);
        let handshake = http1::Builder::new()
            .title_case_headers(true)
            .max_buf_size(MAX_HEAD_BYTES)
            .handshake(io);
        let (mut sender, connection) = handshake.await.map_err(broken)?;
        tokio::spawn(connection.with_upgrades());

        let answer = sender.send_request(request).await;
        answer.map_err(broken)
    }

    /// It leaves out the proxy's error page, which may repeat the credentials.
    fn refusal(&self, status: StatusCode, server: &str) -> io::Error {
        let advice = match status {
            StatusCode::PROXY_AUTHENTICATION_REQUIRED if self.authorization.is_some() => {
                "it does not take the credentials in `outbound_proxy.credentials_file`, which go as Basic"
            }
            StatusCode::PROXY_AUTHENTICATION_REQUIRED => "set `outbound_proxy.credentials_file`",
            StatusCode::FORBIDDEN => {
                "have it allow that host and port, or list the host in `outbound_proxy.direct`"
            }
            _ => "see whether it can reach that server",
        };
        failure(format!("answered {status} for {server}; {advice}"))
    }
}

fn broken(error: hyper::Error) -> io::Error {
    failure(format!("gave no usable answer: {}", with_causes(&error)))
}

/// Without the proxy's address, for the text may reach a caller.
fn failure(what: String) -> io::Error {
    io::Error::other(format!("the proxy at `outbound_proxy.url` {what}"))
}

/// The value of `Proxy-Authorization` (RFC 7617).
fn authorization(path: &Path) -> Result<HeaderValue, FileError> {
    let credentials = read_secret(path)?;

    let is_usable = credentials.contains(':')
        && credentials.len() <= MAX_CREDENTIALS_BYTES
        && !credentials.contains(char::is_control);
    if !is_usable {
        let problem = format!(
            "it must hold one line `user:password` of at most {MAX_CREDENTIALS_BYTES} bytes"
        );
        return Err(FileError::new(path, problem));
    }

    let text = format!("Basic {}", STANDARD.encode(credentials));
    let mut value = HeaderValue::try_from(text).expect("Base64 is a valid header");
    value.set_sensitive(true);
    Ok(value)
}
