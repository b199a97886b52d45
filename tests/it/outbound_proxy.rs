//! An HTTP proxy is the only way out.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::io::{AsyncWriteExt, copy_bidirectional};
use tokio::net::{TcpListener, TcpStream};

use crate::support::client::read_head;
use crate::support::prelude::*;
use crate::support::server::Server;
use crate::support::text::{assert_contains, assert_lacks};

const CREDENTIALS: &str = "ann:s3cret";
const ENCODED: &str = "YW5uOnMzY3JldA==";

/// It demands `CREDENTIALS`, and reaches only loopback.
#[derive(Clone, Default)]
struct Proxy {
    url: String,
    request_lines: Arc<Mutex<Vec<String>>>,
    is_forbidding: bool,
}

impl Proxy {
    async fn start(is_forbidding: bool) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let proxy = Self {
            url: format!("http://{}", listener.local_addr().unwrap()),
            is_forbidding,
            ..Self::default()
        };

        let serving = proxy.clone();
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(serving.clone().serve(client));
            }
        });
        proxy
    }

    async fn serve(self, mut client: TcpStream) -> std::io::Result<()> {
        let head = read_head(&mut client).await;
        let Some(line) = head.lines().next() else {
            return Ok(());
        };
        self.request_lines.lock().push(line.to_owned());

        if !head.contains(&format!("Basic {ENCODED}\r\n")) {
            return client.write_all(b"HTTP/1.1 407 Who\r\n\r\n").await;
        }
        if self.is_forbidding {
            return client.write_all(b"HTTP/1.1 403 No\r\n\r\n").await;
        }

        let target: http::Uri = line.split(' ').nth(1).unwrap().parse().unwrap();
        let mut server = TcpStream::connect(("127.0.0.1", target.port_u16().unwrap())).await?;
        if line.starts_with("CONNECT") {
            client.write_all(b"HTTP/1.0 200 OK\r\n\r\n").await?;
        } else {
            server.write_all(head.as_bytes()).await?;
        }
        copy_bidirectional(&mut client, &mut server).await.map(drop)
    }

    fn settings(&self, world: &World, credentials: &str) -> Value {
        let file = world.folder.path().join("proxy-credentials");
        std::fs::write(&file, format!("{credentials}\r\n")).unwrap();
        json!({"outbound_proxy": {"url": self.url, "credentials_file": file}})
    }

    fn seen(&self) -> String {
        self.request_lines.lock().join("\n")
    }
}

#[tokio::test]
async fn other_peers_are_reached_through_it_and_services_are_not() {
    let world = World::new().await;
    let proxy = Proxy::start(false).await;
    let settings = proxy.settings(&world, CREDENTIALS);
    let chain = world.chain_with(settings.clone(), settings).await;

    chain.consumer.call("/").send().await.ok();

    let tunnels = [chain.manager.https(), chain.provider.address("inway")]
        .map(|url| url.replace("https://", "CONNECT ") + " HTTP/1.1");
    assert_eq!(proxy.seen(), tunnels.join("\n"));

    let report = chain.consumer.run(&["check"]).await.stdout;
    assert_contains(&report, &format!("reached through {}", proxy.url));
    assert_eq!(proxy.seen().matches(&tunnels[0]).count(), 2);
}

#[tokio::test]
async fn listed_hosts_and_our_own_manager_are_reached_directly() {
    let world = World::new().await;
    let proxy = Proxy::start(true).await;
    let signer = Server::of(&world.signer).await;
    signer.always(axum::Json(world.signer.jwks()));

    let chain = world
        .chain_with(
            json!({"outbound_proxy": {"url": proxy.url, "direct": ["example.org", "LOCALHOST"]}}),
            json!({"outbound_proxy": {"url": proxy.url}, "inway": {"token_signers": [], "manager": signer.https()}}),
        )
        .await;

    chain.consumer.call("/").send().await.ok();
    assert_eq!(proxy.seen(), "");
}

#[tokio::test]
async fn a_refusal_is_explained_and_a_new_password_needs_no_restart() {
    let world = World::new().await;
    let proxy = Proxy::start(false).await;
    let chain = world
        .chain_with(proxy.settings(&world, "ann:outdated"), json!({}))
        .await;
    let outway = &chain.consumer;

    assert_ne!(outway.call("/").send().await.status, 200);
    outway.await_output("does not take the credentials").await;

    proxy.settings(&world, CREDENTIALS);
    eventually("the new password is in use", async || {
        outway.call("/").gets_served().await
    })
    .await;
    for secret in ["outdated", "s3cret", ENCODED] {
        assert_lacks(&outway.output(), secret);
    }
}

#[tokio::test]
async fn check_names_what_is_wrong() {
    let world = World::new().await;
    let proxy = Proxy::start(true).await;
    let manager = Server::of(&world.signer).await;
    let gone = format!("http://127.0.0.1:{}", free_port());
    let section = |section: Value| json!({"outbound_proxy": section});

    for (settings, problem) in [
        (
            proxy.settings(&world, CREDENTIALS),
            "403 Forbidden for localhost:",
        ),
        (
            section(json!({"url": proxy.url})),
            "set `outbound_proxy.credentials_file`",
        ),
        (
            section(json!({"url": gone})),
            "`outbound_proxy.url` cannot be reached",
        ),
        (
            section(json!({"url": "http://ann:s3cret@localhost"})),
            "may not hold credentials",
        ),
        (
            section(json!({"url": "https://localhost"})),
            "must start with http://",
        ),
        (
            section(json!({"url": gone, "direct": "a.example:443"})),
            "leave out the scheme and the port",
        ),
    ] {
        let peer = world.peer(&world.consumer, world.outway_settings(&manager, settings));
        let report = peer.run(&["check"]).await.exits(1).stdout;
        assert_contains(&report, problem);
        assert_lacks(&report, "s3cret");
    }
}

#[tokio::test]
async fn a_proxy_in_the_environment_is_not_used_and_check_says_so() {
    let world = World::new().await;
    let proxy = Proxy::start(false).await;
    let address = format!("https://localhost:{}", free_port());
    let peer = world.peer(
        &world.provider,
        json!({"manager": {"directories": [{"peer_id": world.stranger.id, "address": address}]}}),
    );

    let mut check = peer.command(&["check"]);
    check.env("HTTPS_PROXY", &proxy.url);
    let report = crate::support::peer::run(check).await.stdout;

    assert_contains(&report, "does not read HTTPS_PROXY");
    assert_eq!(proxy.seen(), "");
}

#[tokio::test]
async fn a_revocation_list_is_fetched_by_its_whole_url() {
    let world = World::new().await;
    let proxy = Proxy::start(false).await;
    let lists = Server::plain().await;
    let url = lists.http() + "/ca.crl";
    let revoked = world
        .ca
        .issue_with("revoked", "00000001000000000007", new_key(), |params| {
            let uris = vec![url.clone()];
            params.crl_distribution_points = vec![rcgen::CrlDistributionPoint { uris }];
        });
    lists.always(world.ca.crl(&[&revoked], 3600));

    let peer = world.inway(proxy.settings(&world, CREDENTIALS)).await;
    eventually("the caller is shut out", async || {
        peer.manager(&revoked, "/v1/peer").gets_cut_off().await
    })
    .await;

    assert_contains(&proxy.seen(), &format!("GET {url} HTTP/1.1"));
    assert_eq!(lists.last().header("cache-control"), "no-cache");
}

#[tokio::test]
async fn a_time_stamp_is_asked_for_by_its_whole_url() {
    let world = World::new().await;
    let proxy = Proxy::start(false).await;
    let authority = Server::plain().await;
    let url = authority.http() + "/tsr";

    let mut settings = proxy.settings(&world, CREDENTIALS);
    settings["seal"] =
        json!({"interval": "100ms", "time_stamp_url": url, "time_stamp_interval": "100ms"});
    let peer = world.inway(settings).await;
    world.pass_through(&peer, json!({})).await;
    peer.await_output("not in the form of RFC 3161").await;

    assert_contains(&proxy.seen(), &format!("POST {url} HTTP/1.1"));
    assert_eq!(
        authority.last().header("content-type"),
        "application/timestamp-query"
    );
}
