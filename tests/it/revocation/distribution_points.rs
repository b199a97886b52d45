//! Lists that are fetched from the address in a caller's certificate.

use std::sync::Arc;

use super::access::{gets_in, until_shut_out};
use super::crl_file::forged_list;
use super::handmade::issue_at;
use crate::support::pki::Identity;
use crate::support::prelude::*;
use crate::support::server::Server;

#[tokio::test]
async fn distribution_points_are_followed_and_the_last_good_list_stays() {
    let world = World::new().await;
    let server = Server::plain().await;
    let good = issue_pointing_to(&server, &world.ca, "good");
    let revoked = issue_pointing_to(&server, &world.ca, "revoked");
    // It is due in two seconds, so that the Peer keeps asking for the next.
    server.always(world.ca.crl(&[&revoked], 2));
    let peer = world.inway(json!({})).await;
    until_shut_out(&peer, &revoked).await;

    server.always(forged_list(&[&good]));
    peer.await_output("not signed by").await;
    assert!(gets_in(&peer, &good).await);
    assert!(!gets_in(&peer, &revoked).await);

    server.answer(|_| std::future::pending::<()>());
    let asked = server.seen().len();
    eventually("a fetch hangs", async || server.seen().len() > asked).await;
    assert!(gets_in(&peer, &good).await);
    assert!(!gets_in(&peer, &revoked).await);
}

#[tokio::test]
async fn an_untrusted_certificate_makes_us_fetch_nothing() {
    let world = World::new().await;
    let peer = world.inway(json!({})).await;
    let lure = Server::plain().await;
    let other_ca = Identity::authority(world.folder.path(), "elsewhere", None);
    let outsider = issue_pointing_to(&lure, &other_ca, "outsider");

    let call = Call::get(peer.port("manager"), "/v1/peer").tls(outsider.client_tls(&world.ca));
    assert!(call.gets_cut_off().await);

    // The fetches for a member who calls later show that the outsider's turn would have come.
    let honest = Server::plain().await;
    let member = issue_pointing_to(&honest, &world.ca, "member");
    assert!(gets_in(&peer, &member).await);
    eventually("a later round of fetching has run", async || {
        honest.seen().len() >= 2
    })
    .await;

    assert!(lure.seen().is_empty());
}

fn issue_pointing_to(server: &Server, ca: &Arc<Identity>, name: &str) -> Arc<Identity> {
    issue_at(
        &(server.http() + "/ca.crl"),
        ca,
        name,
        "00000001000000000007",
    )
}
