//! Deltas, holds, indirect lists and partitions.

use super::access::{gets_in, until_shut_out};
use super::crl_file::CrlFile;
use super::handmade::{HOLD, List, REMOVE_FROM_CRL, issue_at};
use crate::support::prelude::*;

#[tokio::test]
async fn a_later_list_or_delta_ends_a_hold_and_an_earlier_one_does_not() {
    let world = World::new().await;
    let crl = CrlFile::new(&world);
    let list = |number| List::new(&world.ca, number);
    let base = list(5)
        .naming(&world.consumer, HOLD)
        .naming(&world.principal, HOLD);
    crl.replace(&base.signed());
    let peer = world.inway(crl.settings()).await;

    crl.replace(&list(4).revoking(&world.stranger).signed());
    until_shut_out(&peer, &world.stranger).await;
    assert!(!gets_in(&peer, &world.consumer).await);

    let delta = list(6).delta_of(5).naming(&world.consumer, REMOVE_FROM_CRL);
    crl.replace(&delta.signed());
    eventually("the delta ends a hold", async || {
        gets_in(&peer, &world.consumer).await
    })
    .await;
    assert!(!gets_in(&peer, &world.principal).await);

    crl.replace(&list(7).signed());
    eventually("the list ends a hold", async || {
        gets_in(&peer, &world.principal).await
    })
    .await;
}

#[tokio::test]
async fn a_ca_that_counts_anew_loses_no_revocation_and_can_add_one() {
    let world = World::new().await;
    let crl = CrlFile::new(&world);
    crl.replace(&List::new(&world.ca, 50).revoking(&world.consumer).signed());
    let peer = world.inway(crl.settings()).await;

    let anew = List::new(&world.ca, 1).seconds_old(0);
    crl.replace(&anew.revoking(&world.stranger).signed());

    until_shut_out(&peer, &world.stranger).await;
    assert!(!gets_in(&peer, &world.consumer).await);
}

#[tokio::test]
async fn the_entries_for_another_ca_revoke_nobody_with_the_same_serial_number() {
    let world = World::new().await;
    let crl = CrlFile::new(&world);
    let list = List::new(&world.ca, 1)
        .indirect()
        .revoking(&world.stranger)
        .revoking_for(world.ca.root(), &world.consumer)
        .revoking(&world.principal)
        .revoking_for(&world.ca, &world.publisher);
    crl.replace(&list.signed());

    let peer = world.inway(crl.settings()).await;

    assert!(!gets_in(&peer, &world.stranger).await);
    assert!(gets_in(&peer, &world.consumer).await);
    assert!(gets_in(&peer, &world.principal).await);
    assert!(!gets_in(&peer, &world.publisher).await);
}

#[tokio::test]
async fn a_list_for_a_partition_vouches_only_for_that_partition() {
    let world = World::new().await;
    let inside = issue_at("ldap://localhost/1", &world.ca, "inside", "1");
    let outside = issue_at("ldap://localhost/2", &world.ca, "outside", "2");
    let crl = CrlFile::new(&world);
    crl.replace(
        &List::new(&world.ca, 1)
            .for_partition("ldap://localhost/1")
            .signed(),
    );

    let settings = crl.settings_with_policy("strict");
    let peer = world.peer(&world.provider, settings).started().await;

    assert!(gets_in(&peer, &inside).await);
    assert!(!gets_in(&peer, &outside).await);
    assert!(!gets_in(&peer, &world.consumer).await);
}
