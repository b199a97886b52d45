//! What both ends are told of a handshake that fails.

use std::sync::Arc;

use rcgen::{DnType, ExtendedKeyUsagePurpose};
use rustls::version::TLS12;
use rustls::{ClientConfig, RootCertStore, ServerConfig};
use tokio::net::TcpListener;
use tokio_rustls::TlsAcceptor;

use super::access::gets_in;
use super::crl_file::CrlFile;
use crate::support::pki::{crypto_provider, in_seconds};
use crate::support::prelude::*;
use crate::support::text::assert_contains;

#[tokio::test]
async fn the_process_log_says_who_a_refused_client_claims_to_be() {
    let world = World::new().await;
    let revoked = world.ca.issue("revoked", "1");
    let expired = world.ca.issue_with("expired", "2", new_key(), |params| {
        params.not_after = in_seconds(-60);
    });
    let for_servers = world.ca.issue_with("server", "3", new_key(), |params| {
        params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
    });
    let untrusted = world.outsider("outsider", "4");
    let steering = world.ca.issue_with("steering", "5", new_key(), |params| {
        params
            .distinguished_name
            .push(DnType::OrganizationName, "a\n\x1b[2Jb");
        params.not_before = in_seconds(3600);
    });
    let crl = CrlFile::new(&world);
    crl.revoke(&[&revoked]);
    let peer = world.inway(crl.settings()).await;

    for (client, reason) in [
        (revoked, "is revoked"),
        (expired, "expired on"),
        (for_servers, "lacks clientAuth"),
        (untrusted, "does not chain"),
        (steering, "is not valid until"),
    ] {
        let call = Call::get(peer.port("manager"), "/v1/peer").tls(client.client_tls(&world.ca));
        assert!(call.gets_cut_off().await);

        let claim = format!("claims to be Peer {},", client.id);
        peer.await_output(&claim).await;
        let output = peer.output();
        assert_contains(
            output.lines().find(|line| line.contains(&claim)).unwrap(),
            reason,
        );
    }
    assert!(!peer.output().contains('\x1b'));
}

#[tokio::test]
async fn a_client_with_tls_1_2_gets_in_unless_the_group_wants_1_3() {
    let world = World::new().await;
    let mut roots = RootCertStore::empty();
    roots
        .add(world.ca.root().certificate.der().clone())
        .unwrap();
    let credential = world
        .consumer
        .client_tls(&world.ca)
        .client_auth_cert_resolver;
    let old = ClientConfig::builder_with_provider(crypto_provider())
        .with_protocol_versions(&[&TLS12])
        .unwrap()
        .with_root_certificates(roots)
        .with_client_cert_resolver(credential);

    let mut peer = world.inway(json!({})).await;
    Call::get(peer.port("manager"), "/v1/peer")
        .tls(old.clone())
        .send()
        .await
        .ok();

    peer.kill();
    peer.settings["group"]["min_tls_version"] = "1.3".into();
    peer.start().await;
    for listener in ["manager", "inway"] {
        assert!(
            Call::get(peer.port(listener), "/")
                .tls(old.clone())
                .gets_cut_off()
                .await
        );
    }
    peer.await_output("TLS 1.3, which `group.min_tls_version` requires")
        .await;
    assert!(gets_in(&peer, &world.consumer).await);
}

#[tokio::test]
async fn a_server_with_only_tls_1_2_is_refused_if_the_group_wants_1_3() {
    let world = World::new().await;
    let old = ServerConfig::builder_with_provider(crypto_provider())
        .with_protocol_versions(&[&TLS12])
        .unwrap()
        .with_no_client_auth()
        .with_cert_resolver(world.provider.server_tls().cert_resolver);
    let acceptor = TlsAcceptor::from(Arc::new(old));
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = format!("https://{}", listener.local_addr().unwrap());
    tokio::spawn(async move {
        while let Ok((tcp, _)) = listener.accept().await {
            let _ = acceptor.accept(tcp).await;
        }
    });

    let grant = json!({"hash": parking(), "peer_id": world.provider.id, "manager": address});
    let settings = json!({"group": {"min_tls_version": 1.3}, "outway": {"grants": [grant]}});
    let mut peer = world.peer(&world.consumer, settings);
    let checked = peer.run(&["check"]).await.exits(1);
    assert_contains(&checked.stdout, "`group.min_tls_version` requires");

    peer.environment
        .push(("KERFSTOK_GROUP__MIN_TLS_VERSION", "1.1".into()));
    let checked = peer.run(&["check"]).await.exits(1);
    assert_contains(&checked.stdout, r#""1.2" or "1.3""#);
}
