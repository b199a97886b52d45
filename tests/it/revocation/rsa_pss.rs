//! A chain and lists that are signed with RSASSA-PSS, as those of PKIoverheid G4 are. OpenSSL makes them.

use std::process::Command;

use crate::support::peer::run;
use crate::support::prelude::*;
use crate::support::text::assert_contains;

const MAKE_PKI: &str = r"
    set -e
    pss='-sigopt rsa_padding_mode:pss -sigopt rsa_pss_saltlen:digest'
    printf '[req]\ndistinguished_name=n\n[n]\n[ca]\ndefault_ca=c\n[c]\ndatabase=index\ncrlnumber=number\n' > cnf
    : > index
    echo 01 > number

    issue() {
        name=$1 bits=$2
        shift 2
        openssl req -config cnf -x509 -newkey rsa:$bits -nodes -keyout $name.key -out $name.pem -sha512 $pss $@
    }
    issue g4root 3072 -subj /CN=root -addext basicConstraints=critical,CA:true
    issue g4ca 2048 -subj /CN=issuing -addext basicConstraints=critical,CA:true -CA g4root.pem -CAkey g4root.key
    for id in 101 102; do
        issue $id 2048 -subj /O=Example/serialNumber=$id -addext subjectAltName=DNS:localhost \
            -CA g4ca.pem -CAkey g4ca.key
        cat g4ca.pem >> $id.pem
    done

    ca='openssl ca -config cnf -cert g4ca.pem -keyfile g4ca.key -md sha512'
    $ca $pss -gencrl -crldays 1 -out empty.crl
    $ca -revoke 101.pem
    $ca $pss -gencrl -crldays 1 -out revoking.crl
";

#[tokio::test]
async fn chains_and_lists_may_be_signed_with_rsassa_pss() {
    let world = World::new().await;
    let file = |name: &str| world.folder.path().join(name);
    let mut script = Command::new("sh");
    script
        .current_dir(world.folder.path())
        .args(["-c", MAKE_PKI]);
    run(script).await.exits(0);

    let peer = |id: &str| {
        let settings = json!({
            "group": {"trust_anchors": [file("g4root.pem")], "crls": [file("empty.crl")], "revocation": "strict"},
            "peer": {"certificate": file(&format!("{id}.pem")), "key": file(&format!("{id}.key"))},
        });
        world.peer(&world.provider, settings)
    };
    let server = peer("101").started().await;
    let mut client = peer("102");
    let address = server.address("manager");
    let logs = ["logs", "--peer", "101", "--manager", &address];
    client.run(&logs).await.exits(0);

    let checked = client.run(&["check"]).await.exits(0).stdout;
    assert_contains(
        &checked,
        "the certificate of [peer] has an RSA key of 2048 bits",
    );
    assert_eq!(checked.matches("has an RSA key").count(), 2, "{checked}");

    client.settings["group"]["crls"] = json!([file("revoking.crl")]);
    assert_contains(&client.run(&logs).await.exits(2).stderr, "is revoked");
}
