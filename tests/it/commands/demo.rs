//! `demo`, which is the first thing that a new user runs.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Output, Stdio};

use crate::support::peer::{Ran, kerfstok, run, send_signal};
use crate::support::postgres::SHARED;
use crate::support::prelude::*;
use crate::support::text::assert_contains;

#[tokio::test]
async fn the_demo_gives_its_tour_without_any_option() {
    let folder = tempfile::tempdir().unwrap();

    let tour = demo_once(folder.path(), &[]).await;

    assert_tour_is_whole(&tour.exits(0).stdout);
}

#[tokio::test]
async fn the_demo_gives_its_tour_on_both_stores_and_again_in_the_same_folder() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    let url = SHARED.url();

    let on_sqlite = demo_once(folder, &["--dir", "my demo"]).await;
    let on_postgres = demo_once(folder, &["--dir", "my demo", "--database-url", &url]).await;

    assert_tour_is_whole(&on_sqlite.exits(0).stdout);
    assert_tour_is_whole(&on_postgres.exits(0).stdout);

    // What it leaves behind can be read, and has the calls of one tour.
    let register = folder.join("my demo/register");
    let listed = run(kerfstok(&register, &["logs", "--format", "jsonl"])).await;
    assert_eq!(listed.exits(0).stdout.lines().count(), 4);
}

#[tokio::test]
async fn the_demo_keeps_out_of_a_folder_that_it_did_not_make() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir_all(folder.path().join("mine/certs")).unwrap();

    let ran = demo_once(folder.path(), &["--dir", "mine"]).await;

    assert_contains(&ran.exits(2).stderr, "another --dir");
}

#[test]
fn the_lines_that_the_demo_prints_work_when_pasted() {
    let folder = tempfile::tempdir().unwrap();
    let mut demo = kerfstok(folder.path(), &["demo", "--dir", "it's here"])
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    // The pipe stays open to the end, because the demo prints more.
    let mut printed = BufReader::new(demo.stdout.take().unwrap());

    let mut outputs = Vec::new();
    for line in offered_lines(&mut printed) {
        outputs.push(paste(&line));
    }
    send_signal(demo.id(), "INT");

    assert!(demo.wait().unwrap().success());
    assert!(outputs.len() >= 5, "{outputs:?}");
    for output in &outputs {
        assert!(output.status.success(), "{output:?}");
    }

    // The first line makes a call. The next two read the log, as a party to the calls and as a Peer that is none.
    assert!(outputs[0].stdout.starts_with(b"HTTP/1.1 200 OK"));
    assert_eq!(count_records(&outputs[1]), 5);
    assert_eq!(count_records(&outputs[2]), 0);
}

async fn demo_once(folder: &Path, options: &[&str]) -> Ran {
    let arguments = [&["demo", "--once"], options].concat();
    run(kerfstok(folder, &arguments)).await
}

#[track_caller]
fn assert_tour_is_whole(tour: &str) {
    let outgoing = text_before(tour, "  outgoing  ");
    let incoming = text_before(tour, "  incoming  ");
    assert_eq!(outgoing.len(), 3, "{tour}");
    assert_eq!(outgoing, incoming, "{tour}");

    for words in [
        "on behalf of Gemeente Riemer",
        "on behalf of Waterschap De Kerf",
        "deny ",
        "4 calls match",
        "over 4 records",
        "No findings",
        "The evidence holds.",
        "The grant is in contract",
        "0 of 4 records",
    ] {
        assert_contains(tour, words);
    }
}

/// Of each row that has this direction, the columns that tell which call it is.
fn text_before<'a>(tour: &'a str, direction: &str) -> Vec<&'a str> {
    let mut starts = Vec::new();
    for line in tour.lines() {
        if let Some((start, _)) = line.split_once(direction) {
            starts.push(start);
        }
    }
    starts
}

/// The block of commands that follows the heading and a blank line.
fn offered_lines(printed: impl BufRead) -> Vec<String> {
    printed
        .lines()
        .map(Result::unwrap)
        .skip_while(|line| !line.starts_with("Try it yourself"))
        .skip(2)
        .take_while(|line| !line.is_empty())
        .collect()
}

fn paste(line: &str) -> Output {
    let mut shell = Command::new("sh");
    shell.args(["-c", line]).env("NO_PROXY", "*");
    shell.output().unwrap()
}

fn count_records(output: &Output) -> usize {
    let page: Value = serde_json::from_slice(&output.stdout).unwrap();
    page["records"].as_array().unwrap().len()
}
