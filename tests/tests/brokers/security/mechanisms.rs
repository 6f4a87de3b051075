//! Each authentication method on each lane, with a different method on the other side.

use kampa_tests::{Audit, Load, Secured, pki::Trait, secured::SESSION, unique, until};
use serde_json::{Value, json};

use super::{HANDSHAKES, LANES, assert_no_secret_shown, bridge, numbers, plaintext_spec, secured, user};

#[derive(Clone, Copy, Debug, PartialEq)]
enum AuthMethod {
    Plain,
    Scram(&'static str),
    OAuth,
    AwsKey,
    AwsRole,
    Certificate,
}

/// What a relay needs to authenticate to one cluster.
struct Credentials {
    /// The KafkaCluster's spec.
    spec: Value,
    /// The Secret that `spec` refers to.
    secret: Value,
    /// The name under which the broker knows the relay, without `User:`.
    principal: String,
    private_key: Option<String>,
}

fn credentials_for(method: AuthMethod, cluster: &Secured, access_key: &str) -> Credentials {
    let mut spec = cluster.spec("renewing");
    let name = unique("client");
    let principal = match method {
        AuthMethod::Plain => {
            spec["sasl"] =
                json!({"mechanism": "Plain", "usernameFrom": cluster.key("user"), "password": cluster.key("password")});
            "plain".into()
        }
        AuthMethod::Scram(mechanism) => {
            let user = user(cluster);
            spec = cluster.spec_with_password("renewing", mechanism, &user);
            user
        }
        AuthMethod::OAuth => {
            let oauth = json!({
                "tokenUrl": format!("{}/token", cluster.issuer.url), "clientId": name, "clientSecret": cluster.key("password"),
                "scope": "kafka", "extensions": {"logicalCluster": "lkc-1"},
            });
            spec["sasl"] = json!({"mechanism": "OAuth", "oauth": oauth});
            format!("{name}/kafka")
        }
        AuthMethod::AwsKey => {
            spec["sasl"] = json!({"mechanism": "AwsMskIam"});
            access_key.into()
        }
        AuthMethod::AwsRole => {
            let role = format!("arn:aws:iam::123456789012:role/{name}");
            spec["sasl"] = json!({"mechanism": "AwsMskIam", "aws": {"region": "eu-west-1", "roleArn": role}});
            format!("{role}/kampa")
        }
        AuthMethod::Certificate => {
            let pair = cluster.clients.issue(&name, &[]);
            let secret = cluster.secret(&[("tls.crt", pair.certificate()), ("tls.key", pair.key())]);
            return Credentials {
                spec: cluster.spec_with_certificate("mutual"),
                secret,
                principal: format!("CN={name}"),
                private_key: Some(pair.key()),
            };
        }
    };
    Credentials { spec, secret: cluster.secret(&[("user", "plain".into())]), principal, private_key: None }
}

/// Copies a load on each lane for at least three SASL sessions, so that the relay must authenticate again (KIP-368). At
/// most one of the methods may be AWS's.
fn copy_between(methods: [AuthMethod; 2]) {
    let clusters @ [source, target] = secured();
    let access_key = unique("static");
    let _shared_lock = HANDSHAKES.read();
    for lane in LANES {
        let [from, to] = [0, 1].map(|side| credentials_for(methods[side], &clusters[side], &access_key));
        source.allow_all(&from.principal);
        target.allow_all(&to.principal);
        let aws = &if matches!(methods[0], AuthMethod::AwsKey | AuthMethod::AwsRole) { source } else { target }.issuer;
        let bridge = (bridge(lane).through([from.spec, to.spec], &[from.secret, to.secret]))
            .with_env("AWS_ACCESS_KEY_ID", &access_key)
            .with_env("AWS_SECRET_ACCESS_KEY", &aws.aws_secret)
            .with_env("AWS_REGION", "eu-west-1")
            .with_env("AWS_ENDPOINT_URL", &aws.url);
        let load = Load::start(source, &bridge.name, 2);
        let relay = bridge.start();

        load.await_flow(target);
        // A load takes at least 4 ms for each number.
        load.await_more(3 * SESSION / 4);
        for (method, (cluster, principal)) in
            methods.into_iter().zip([(source, &from.principal), (target, &to.principal)])
        {
            if matches!(method, AuthMethod::OAuth | AuthMethod::AwsRole) {
                until(
                    "three tokens of one principal",
                    || cluster.issuer.accepted(Some(principal)).len(),
                    |count| *count >= 3,
                );
            }
        }
        if lane == "Batch" {
            until(
                "live renewals",
                || relay.process.log().matches("signed in again on a live").count(),
                |count| *count >= 3,
            );
        }
        load.await_flow(target);

        assert_eq!(load.finish(target), Audit::default(), "{lane}");
        assert_eq!(relay.report().status.lane.as_deref(), Some(lane));
        assert_eq!(aws.faults(), [""; 0]);
        assert_no_secret_shown(&relay, &Vec::from_iter(from.private_key.into_iter().chain(to.private_key)));
        relay.stop();
        bridge.verify();
    }
}

#[test]
fn a_load_is_copied_from_plain_to_scram_sha_256() {
    copy_between([AuthMethod::Plain, AuthMethod::Scram("ScramSha256")]);
}

#[test]
fn a_load_is_copied_from_scram_sha_512_to_oauth() {
    copy_between([AuthMethod::Scram("ScramSha512"), AuthMethod::OAuth]);
}

#[test]
fn a_load_is_copied_from_oauth_to_msk_with_a_role_whose_credentials_are_short_lived() {
    copy_between([AuthMethod::OAuth, AuthMethod::AwsRole]);
}

#[test]
fn a_load_is_copied_from_msk_with_static_credentials_to_a_client_certificate() {
    copy_between([AuthMethod::AwsKey, AuthMethod::Certificate]);
}

#[test]
fn a_key_is_taken_in_any_format_from_a_file_and_each_certificates_expiry_is_a_metric() {
    let [source, target] = secured();
    let intermediate = source.clients.issue("intermediate", &[Trait::Authority]);
    for (lane, traits, heading) in
        [("Batch", &[Trait::Rsa][..], "BEGIN RSA PRIVATE"), ("Record", &[], "BEGIN EC PRIVATE")]
    {
        let name = unique("client");
        let file = kampa_tests::process::scratch("key").join("key.pem");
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
        assert_no_secret_shown(&relay, &[pair.traditional_key(), pair.key()]);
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
        let bridge = bridge(lane).through([plaintext_spec(source), spec.clone()], &[target.secret(&[])]);
        source.create_topic(&bridge.name, 1, &[]);
        source.write(&bridge.name, numbers(0..10));
        bridge.copy();
        assert_eq!(target.size(&bridge.name), 10);
    }
}
