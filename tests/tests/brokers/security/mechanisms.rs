//! Each way to sign in, on each side and each lane, with another on the other side.

use kampa_tests::{Audit, Load, Secured, pki::Trait, secured::SESSION, unique, until};
use serde_json::{Value, json};

use super::{HANDSHAKES, LANES, assert_discreet, bridge, numbers, open, secured, user};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Way {
    Plain,
    Scram(&'static str),
    OAuth,
    AwsKey,
    AwsRole,
    Certificate,
}

/// A cluster's spec, its Secret, the principal, and the private key if there is one.
fn sign_in(way: Way, cluster: &Secured, access_key: &str) -> (Value, Value, String, Option<String>) {
    let (mut spec, name) = (cluster.spec("renewing"), unique("client"));
    let principal = match way {
        Way::Plain => {
            spec["sasl"] =
                json!({"mechanism": "Plain", "usernameFrom": cluster.key("user"), "password": cluster.key("password")});
            "plain".into()
        }
        Way::Scram(mechanism) => {
            let user = user(cluster);
            spec = cluster.spec_with_password("renewing", mechanism, &user);
            user
        }
        Way::OAuth => {
            let oauth = json!({
                "tokenUrl": format!("{}/token", cluster.issuer.url), "clientId": name, "clientSecret": cluster.key("password"),
                "scope": "kafka", "extensions": {"logicalCluster": "lkc-1"},
            });
            spec["sasl"] = json!({"mechanism": "OAuth", "oauth": oauth});
            format!("{name}/kafka")
        }
        Way::AwsKey => {
            spec["sasl"] = json!({"mechanism": "AwsMskIam"});
            access_key.into()
        }
        Way::AwsRole => {
            let role = format!("arn:aws:iam::123456789012:role/{name}");
            spec["sasl"] = json!({"mechanism": "AwsMskIam", "aws": {"region": "eu-west-1", "roleArn": role}});
            format!("{role}/kampa")
        }
        Way::Certificate => {
            let pair = cluster.clients.issue(&name, &[]);
            let secret = cluster.secret(&[("tls.crt", pair.certificate()), ("tls.key", pair.key())]);
            return (cluster.spec_with_certificate("mutual"), secret, format!("CN={name}"), Some(pair.key()));
        }
    };
    (spec, cluster.secret(&[("user", "plain".into())]), principal, None)
}

/// Copies a load on each lane, for three sessions or more. At most one side may be AWS's.
fn copy_between(ways: [Way; 2]) {
    let (clusters @ [source, target], access_key) = (secured(), unique("static"));
    let _undisturbed = HANDSHAKES.read();
    for lane in LANES {
        let [from, to] = [0, 1].map(|side| sign_in(ways[side], &clusters[side], &access_key));
        source.allow_all(&from.2);
        target.allow_all(&to.2);
        let aws = &if matches!(ways[0], Way::AwsKey | Way::AwsRole) { source } else { target }.issuer;
        let bridge = (bridge(lane).through([from.0, to.0], &[from.1, to.1]))
            .with_env("AWS_ACCESS_KEY_ID", &access_key)
            .with_env("AWS_SECRET_ACCESS_KEY", &aws.aws_secret)
            .with_env("AWS_REGION", "eu-west-1")
            .with_env("AWS_ENDPOINT_URL", &aws.url);
        let (load, relay) = (Load::start(source, &bridge.name, 2), bridge.start());

        load.await_flow(target);
        load.await_more(3 * SESSION / 4);
        for (way, (cluster, principal)) in ways.into_iter().zip([(source, &from.2), (target, &to.2)]) {
            if matches!(way, Way::OAuth | Way::AwsRole) {
                until(
                    "three tokens of one principal",
                    || cluster.issuer.accepted(Some(principal)).len(),
                    |it| *it >= 3,
                );
            }
        }
        if lane == "Batch" {
            until("live renewals", || relay.process.log().matches("signed in again on a live").count(), |it| *it >= 3);
        }
        load.await_flow(target);

        assert_eq!(load.finish(target), Audit::default(), "{lane}");
        assert_eq!(relay.report().status.lane.as_deref(), Some(lane));
        assert_eq!(aws.faults(), [""; 0]);
        assert_discreet(&relay, &Vec::from_iter(from.3.into_iter().chain(to.3)));
        relay.stop();
        bridge.verify();
    }
}

#[test]
fn from_plain_to_scram_sha_256() {
    copy_between([Way::Plain, Way::Scram("ScramSha256")]);
}

#[test]
fn from_scram_sha_512_to_oauth() {
    copy_between([Way::Scram("ScramSha512"), Way::OAuth]);
}

#[test]
fn from_oauth_to_msk_with_a_role_whose_credentials_are_short_lived() {
    copy_between([Way::OAuth, Way::AwsRole]);
}

#[test]
fn from_msk_with_static_credentials_to_a_client_certificate() {
    copy_between([Way::AwsKey, Way::Certificate]);
}

#[test]
fn a_key_is_taken_in_any_format_from_a_file_and_each_certificates_expiry_is_a_metric() {
    let [source, target] = secured();
    let intermediate = source.clients.issue("intermediate", &[Trait::Authority]);
    for (lane, traits, heading) in
        [("Batch", &[Trait::Rsa][..], "BEGIN RSA PRIVATE"), ("Record", &[], "BEGIN EC PRIVATE")]
    {
        let (name, file) = (unique("client"), kampa_tests::process::scratch("key").join("key.pem"));
        let pair = intermediate.issue(&name, traits);
        assert!(pair.traditional_key().contains(heading));
        std::fs::write(&file, pair.traditional_key().replace('\n', "\r\n") + "\r\n").unwrap();
        source.allow_all(&format!("CN={name}"));
        let tls = json!({"certificate": {"env": "CHAIN"}, "key": {"file": file}});
        let roots = file.with_file_name("roots.pem");
        std::fs::write(&roots, source.brokers.certificate()).unwrap();
        let spec = json!({"bootstrapServers": [source.listener("mutual").address().replace("127.0.0.1", "localhost")], "tls": tls});
        let bridge = (bridge(lane).through([spec, target.spec("tls")], &[target.secret(&[])]))
            .with_env("CHAIN", &(pair.certificate() + &intermediate.certificate()))
            .with_env("SSL_CERT_FILE", roots.to_str().unwrap());
        source.create_topic(&bridge.name, 1, &[]);
        source.write(&bridge.name, numbers(0..10));

        let relay = bridge.start();

        target.await_size(&bridge.name, 10);
        let metrics = relay.get("/metrics").1;
        let expiries: Vec<&str> = metrics.lines().filter(|line| line.starts_with("kampa_certificate_expiry")).collect();
        let own = expiries.iter().find(|line| line.contains(&name) && line.contains(r#"role="client""#)).unwrap();
        let left = own.rsplit(' ').next().unwrap().parse::<i64>().unwrap() - jiff::Timestamp::now().as_second();
        assert_eq!((expiries.len(), (left + 43_200) / 86_400), (3, 30), "{expiries:?}");
        assert_discreet(&relay, &[pair.traditional_key(), pair.key()]);
    }
}

#[test]
fn sasl_works_without_tls() {
    let [source, target] = secured();
    let user = user(target);
    target.allow_all(&user);
    let mut spec = target.spec_with_password("clear", "ScramSha512", &user);
    spec.as_object_mut().unwrap().remove("tls");
    for lane in LANES {
        let bridge = bridge(lane).through([open(source), spec.clone()], &[target.secret(&[])]);
        source.create_topic(&bridge.name, 1, &[]);
        source.write(&bridge.name, numbers(0..10));
        bridge.copy();
        assert_eq!(target.size(&bridge.name), 10);
    }
}
