//! Getting to the database: TLS, roles, replicas and migrations.

use std::process::Child;
use std::sync::Arc;

use crate::support::pki::Identity;
use crate::support::postgres::{Cluster, SHARED, open_session, psql};
use crate::support::prelude::*;
use crate::support::role::RestrictedRole;
use crate::support::text::assert_contains;

on_both_stores!(
    replicas_start_together_on_an_empty_database,
    a_database_from_a_newer_version_is_refused_by_name,
);

async fn replicas_start_together_on_an_empty_database(kind: Kind) {
    let world = World::new().await;
    let database = Arc::new(Database::new(kind));
    let replicas = five_replicas(&world, &database, world.inway_settings(json!({})));

    let replicas = join_all(replicas.map(Peer::started)).await;

    for replica in &replicas {
        world.pass_through(replica, json!({})).await;
    }
    assert_eq!(database.number("SELECT count(*) FROM records"), 5);
}

#[tokio::test]
async fn a_replica_that_is_killed_while_migrating_leaves_nothing_behind() {
    let world = World::new().await;
    let database = Arc::new(Database::new(Kind::Postgres));
    let mut replicas = five_replicas(&world, &database, json!({}));
    let [victim, others @ ..] = &mut replicas;

    let mut blocker = block_migration_halfway(&database).await;
    victim.spawn();
    eventually("it is halfway", async || {
        SHARED.has_session("wait_event = 'transactionid' AND query LIKE '%CREATE TABLE heads%'")
    })
    .await;

    for other in others {
        other.spawn();
    }
    victim.kill();
    blocker.wait().unwrap();
    victim.spawn();

    join_all(replicas.iter_mut().map(Peer::await_ready)).await;
}

async fn a_database_from_a_newer_version_is_refused_by_name(kind: Kind) {
    let world = World::on(kind).await;
    let mut peer = world.peer(&world.provider, json!({}));
    peer.run(&["migrate"]).await.exits(0);
    let from_the_future = "INSERT INTO kerfstok_migrations VALUES ('9999_flying_cars', '7.0.0')";
    peer.database.execute(from_the_future).unwrap();

    let serve_said = peer.refuses_to_start().await;
    let logs_said = peer.run(&["logs"]).await.exits(2).stderr;

    for said in [serve_said, logs_said] {
        assert_contains(&said, "newer Kerfstok");
        assert_contains(&said, "9999_flying_cars");
        assert_contains(&said, "7.0.0");
    }
}

#[tokio::test]
async fn a_schema_that_does_not_exist_is_named_as_the_cause() {
    let world = World::new().await;
    let database = Arc::new(Database::in_schema("absent"));
    let peer = Peer::new(&world.provider, database, json!({}));

    let ran = peer.run(&["migrate"]).await;

    assert_contains(&ran.exits(2).stderr, "CREATE SCHEMA");
}

#[tokio::test]
async fn a_role_that_cannot_migrate_is_told_which_command_does() {
    let world = World::new().await;
    let role = RestrictedRole::new();

    let said = role.inway(&world).refuses_to_start().await;

    assert_contains(&said, "kerfstok migrate");
}

#[tokio::test]
async fn it_runs_under_a_role_that_cannot_alter_the_schema() {
    let world = World::new().await;
    let role = RestrictedRole::new();
    let mut inway = role.inway(&world);

    role.grant_what_is_needed(&inway).await;
    inway.start().await;
    world.pass_through(&inway, json!({})).await;

    assert_eq!(inway.own_records().await.len(), 1);
    for statement in [
        "DROP TRIGGER no_change ON records",
        "ALTER TABLE records DISABLE TRIGGER USER",
        "DROP TABLE records",
        "UPDATE cuts SET position = 1",
        "CREATE TABLE t ()",
    ] {
        assert!(psql(&role.url, statement).is_err(), "{statement}");
    }
}

#[tokio::test]
async fn a_role_may_purge_only_after_a_grant_that_saw_the_retention() {
    let world = World::new().await;
    let role = RestrictedRole::new();
    let mut inway = role.inway(&world);
    role.grant_what_is_needed(&inway).await;
    inway.start().await;
    world.pass_through(&inway, json!({})).await;
    inway.await_sealed().await;

    inway.settings["retention"] = json!({"records": "1s"});
    let checked = inway.run(&["check"]).await.exits(1);
    assert_contains(&checked.stdout, "may not apply [retention]");
    eventually("a purge names the cure", async || {
        inway.run(&["purge"]).await.stderr.contains("--grant-to")
    })
    .await;

    role.grant_what_is_needed(&inway).await;
    eventually("it has purged", async || {
        let purge = inway.run(&["purge"]).await;
        purge.code == 0 && role.database.number("SELECT count(*) FROM routes") == 0
    })
    .await;
}

#[tokio::test]
async fn a_server_without_tls_is_refused_when_the_url_asks_for_tls() {
    let world = World::new().await;
    let database = Database::new(Kind::Postgres);
    let root = world.ca.root().pem_path.display();

    for (options, expected) in [
        ("sslmode=prefer", true),
        ("sslmode=require", false),
        (&format!("sslrootcert={root}"), false),
    ] {
        let url = format!("{}&{options}", database.url);
        assert_eq!(connects(&world, &url).await, expected, "{options}");
    }
}

#[tokio::test]
async fn sslmode_and_sslrootcert_are_honoured() {
    let world = World::new().await;
    let for_localhost_only = world.ca.issue_with("db", "", new_key(), |params| {
        params.subject_alt_names.truncate(1);
    });
    let cluster = cluster_that_demands_tls(&world, &for_localhost_only);
    let outsider = world.outsider("unused", "");
    let right_root = &format!("sslrootcert={}", world.ca.root().pem_path.display());
    let wrong_root = &format!("sslrootcert={}", outsider.root().pem_path.display());

    for (host, options, expected) in [
        ("localhost", vec!["sslmode=disable"], false),
        ("localhost", vec![], true),
        ("localhost", vec!["sslmode=require"], true),
        (
            "localhost",
            vec!["sslmode=require", "sslrootcert=system"],
            false,
        ),
        ("localhost", vec!["sslmode=require", wrong_root], false),
        ("localhost", vec!["sslmode=verify-full"], false),
        ("localhost", vec!["sslmode=verify-full", right_root], true),
        ("127.0.0.1", vec!["sslmode=verify-full", right_root], false),
        ("127.0.0.1", vec!["sslmode=verify-ca", right_root], true),
    ] {
        let options = options.join("&");
        let url = format!(
            "postgres://postgres@{host}:{}/postgres?{options}",
            cluster.port
        );
        assert_eq!(connects(&world, &url).await, expected, "{url}");
    }
}

#[tokio::test]
async fn read_url_sends_reads_to_a_standby() {
    let world = World::new().await;
    let primary = Cluster::start("");
    let standby = Cluster::standby_of(primary.port);
    let settings = json!({"database": {"url": primary.url(), "read_url": standby.url()}});
    let inway = world.inway(settings).await;
    let id = world.pass_through(&inway, json!({})).await;
    eventually("the standby shows it", async || {
        inway.logs(&world.consumer, "").await.text().contains(&id)
    })
    .await;

    primary.crash();

    assert_eq!(ids(&inway.own_records().await), [id]);
}

/// They have not been started.
fn five_replicas(world: &World, database: &Arc<Database>, settings: Value) -> [Peer; 5] {
    std::array::from_fn(|_| Peer::new(&world.provider, database.clone(), settings.clone()))
}

/// Creates a table that the migration creates too, and does not commit. Waiting for the process ends the block.
async fn block_migration_halfway(database: &Database) -> Child {
    let statements = "BEGIN; CREATE TABLE late_arrivals (in_the_way int);";
    let session = open_session(&database.url, statements);

    eventually("the table is in the way", async || {
        SHARED.has_session("state = 'idle in transaction' AND query LIKE '%in_the_way%'")
    })
    .await;
    session
}

fn cluster_that_demands_tls(world: &World, server: &Identity) -> Cluster {
    let cluster = Cluster::start("");
    cluster.install("server.crt", &server.pem_path);
    cluster.install("server.key", &server.key_path);
    cluster.set("ssl", "on");

    let rules = world.folder.path().join("hba");
    std::fs::write(&rules, "hostssl all all 127.0.0.1/32 trust\n").unwrap();
    cluster.install("pg_hba.conf", &rules);
    // Any setting will do: when it shows, the server has read the rules again too.
    cluster.set("work_mem", "5MB");
    cluster
}

async fn connects(world: &World, url: &str) -> bool {
    let peer = world.peer(&world.provider, json!({"database": {"url": url}}));
    peer.run(&["migrate"]).await.code == 0
}
