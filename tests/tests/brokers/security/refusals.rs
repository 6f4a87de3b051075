//! Each failure of TLS or SASL has a reason of its own, and a message that gives the fix.

use kampa_crds::Reason::{self, *};
use kampa_tests::{
    Audit, HttpProxy, Load,
    pki::{Pair, Trait},
    process::free_port,
    secured::assert_hidden,
};
use serde_json::{Value, json};

use super::{HANDSHAKES, LANES, assert_no_secret_shown, bridge, plaintext_spec, secured, user};

/// The source's spec, more keys of its Secret, the reason, and a part of the message.
type Case = (Value, Vec<(&'static str, String)>, Reason, &'static str);

/// The keys of a Secret for a client certificate.
fn pair(pair: Pair) -> Vec<(&'static str, String)> {
    vec![("tls.crt", pair.certificate()), ("tls.key", pair.key())]
}

fn assert_refused(cases: Vec<Case>) {
    let [source, target] = secured();
    let _exclusive_lock = HANDSHAKES.write();
    let start = |(spec, keys, ..): &Case| {
        bridge("Auto").through([spec.clone(), plaintext_spec(target)], &[source.secret(keys)]).start()
    };
    let relays: Vec<_> = cases.iter().map(start).collect();
    for ((_, keys, reason, fix), relay) in cases.into_iter().zip(relays) {
        let message = relay.await_reason(reason).message;
        assert!(message.contains("the source, KafkaCluster source") && message.contains(fix), "{message}");
        let secrets = keys.into_iter().filter(|(key, _)| !key.ends_with(".crt")).map(|(_, value)| value);
        assert_no_secret_shown(&relay, &Vec::from_iter(secrets));
    }
}

#[test]
fn each_tls_failure_is_reported_with_its_reason_and_its_fix() {
    let source = &secured()[0];
    let stranger = Pair::authority("stranger");
    let address = |listener| source.listener(listener).address();
    let unverified = |listener| {
        let mut spec = source.spec_with_certificate(listener);
        spec["tls"]["verifyHostname"] = json!(false);
        spec
    };
    let good = pair(source.clients.issue("good", &[]));
    let other_ca = [good.clone(), vec![("ca.crt", stranger.certificate())]].concat();
    assert_refused(vec![
        (json!({"bootstrapServers": [address("tls")], "tls": {}}), vec![], UntrustedCertificate, "spec.tls.trust"),
        (unverified("misnamed"), other_ca, UntrustedCertificate, "spec.tls.trust"),
        (source.spec_with_certificate("misnamed"), good, HostnameMismatch, "verifyHostname"),
        (source.spec("expired"), vec![], CertificateExpired, "renew it"),
        (unverified("mutual"), pair(source.clients.issue("late", &[Trait::Expired])), CertificateExpired, "client's"),
        (unverified("mutual"), pair(stranger.issue("stranger", &[])), CertificateRefused, "brokers trust"),
        (source.spec("mutual"), vec![], CertificateRefused, "add certificate and key"),
        (json!({"bootstrapServers": [address("tls")]}), vec![], TlsFailed, "add spec.tls"),
        (json!({"bootstrapServers": [source.address()], "tls": {}}), vec![], TlsFailed, "remove spec.tls"),
    ]);
}

#[test]
fn each_sasl_failure_is_reported_with_its_reason_and_its_fix() {
    let source = &secured()[0];
    let user = user(source);
    let wrong = || vec![("password", "a-wrong-password".to_owned())];
    let with = |sasl: Value| {
        let mut spec = source.spec("sasl");
        spec["sasl"] = sasl;
        spec
    };
    let oauth = |url: String| {
        with(
            json!({"mechanism": "OAuth", "oauth": {"tokenUrl": url, "clientId": "me", "clientSecret": source.key("password")}}),
        )
    };
    assert_refused(vec![
        (source.spec_with_password("sasl", "Plain", "plain"), wrong(), AuthenticationFailed, "the password"),
        (source.spec_with_password("sasl", "ScramSha512", &user), wrong(), AuthenticationFailed, "the password"),
        (source.spec("sasl"), vec![], AuthenticationFailed, "SCRAM-SHA-512"),
        (source.spec_with_password("tls", "Plain", "plain"), vec![], AuthenticationFailed, "remove spec.sasl"),
        (
            oauth(format!("{}/token", source.issuer.url)),
            wrong(),
            AuthenticationFailed,
            "invalid_client; check clientId",
        ),
        (oauth(format!("{}/other", source.issuer.url)), vec![], TokenUnavailable, "404 Not Found); check tokenUrl"),
        (with(json!({"mechanism": "AwsMskIam", "aws": {"region": "eu-west-1"}})), vec![], TokenUnavailable, "IAM role"),
    ]);
}

#[test]
fn a_token_that_the_broker_does_not_accept_is_reported() {
    let [source, target] = secured();
    let mut spec = target.spec("sasl");
    spec["sasl"] = json!({"mechanism": "AwsMskIam", "aws": {"region": "eu-west-1"}});
    let bridge = bridge("Auto").through([plaintext_spec(source), spec], &[target.secret(&[])]);
    let relay =
        bridge.with_env("AWS_ACCESS_KEY_ID", "static").with_env("AWS_SECRET_ACCESS_KEY", "not-the-secret").start();

    assert!(relay.await_reason(AuthenticationFailed).message.starts_with("the target"));
    // Every MSK token begins with this.
    assert_no_secret_shown(&relay, &["not-the-secret".into(), "aHR0cHM6Ly9rYWZrYS5ldS13ZXN0".into()]);
}

#[test]
fn sts_is_called_through_the_proxy_unless_no_proxy_names_it() {
    let [source, target] = secured();
    let proxy = HttpProxy::start();
    let mut spec = target.spec("sasl");
    spec["sasl"] = json!({"mechanism": "AwsMskIam", "aws": {"region": "eu-west-1", "roleArn": "arn:aws:iam::123456789012:role/a"}});
    // Nothing listens there, so each call fails once it has taken its way.
    let sts = format!("127.0.0.1:{}", free_port());
    let bridge = (bridge("Auto").through([plaintext_spec(source), spec], &[target.secret(&[])]))
        .with_env("AWS_ACCESS_KEY_ID", "static")
        .with_env("AWS_SECRET_ACCESS_KEY", "secret")
        .with_env("AWS_ENDPOINT_URL", &format!("https://{sts}"))
        .with_env("AWS_MAX_ATTEMPTS", "1")
        .with_env("HTTPS_PROXY", proxy.address());

    for (no_proxy, expected) in [("other.invalid,127.0.0.0/8", None), ("other.invalid", Some(&sts))] {
        bridge.with_env("NO_PROXY", no_proxy).start().await_reason(TokenUnavailable);
        assert_eq!(proxy.take_tunnels().first(), expected);
    }
}

#[test]
fn credentials_that_cannot_be_used_are_bad_input_and_are_not_shown() {
    let [source, target] = secured();
    let one = source.clients.issue("one", &[]);
    let other = source.clients.issue("other", &[]);
    let cut =
        |pem: String| pem.lines().enumerate().filter(|(n, _)| *n != 2).map(|(_, line)| format!("{line}\n")).collect();
    let with = |key, value| [pair(one.clone()), vec![(key, value)]].concat();
    let cases = [
        (vec![], "spec.tls.certificate: Secret source has no key tls.crt, only [ca.crt, password]"),
        (with("tls.key", other.key()), "spec.tls.key: key tls.key of Secret source is not the key of"),
        (with("tls.key", cut(one.key())), "spec.tls.key: key tls.key of Secret source has a damaged private key"),
        (with("tls.key", one.certificate()), "has no private key in PEM"),
        (with("tls.crt", one.key()), "has no certificate in PEM"),
        (
            with("ca.crt", one.certificate() + &cut(other.certificate())),
            "spec.tls.trust[0]: key ca.crt of Secret source has a damaged",
        ),
    ];
    for (keys, expected) in cases {
        let bridge = bridge("Auto")
            .through([source.spec_with_certificate("mutual"), plaintext_spec(target)], &[source.secret(&keys)]);
        for command in ["validate", "run", "verify"] {
            let (code, output) = bridge.command(command);
            assert!(code == 2 && output.contains("KafkaCluster source") && output.contains(expected), "{output}");
            assert_hidden(&[one.key(), other.key()], &output);
        }
    }
    let absent = bridge("Auto").through([source.spec("tls"), plaintext_spec(target)], &[]);
    assert!(matches!(absent.command("validate"), (0, output) if output.contains("was not checked")));
    assert!(matches!(absent.command("run"), (2, output) if output.contains("there is no Secret source; create it")));
}

#[test]
fn a_password_that_stops_working_makes_the_bridge_unready_and_it_recovers_unaided() {
    let [source, target] = secured();
    let user = user(target);
    target.allow_all(&user);
    let clusters = [plaintext_spec(source), target.spec_with_password("renewing", "ScramSha512", &user)];
    let runs = LANES.map(|lane| {
        let bridge = bridge(lane).through(clusters.clone(), &[target.secret(&[])]);
        (Load::start(source, &bridge.name, 2), bridge.with_short_timers().start())
    });
    for (load, _) in &runs {
        load.await_flow(target);
    }

    target.set_password(&user, "another");
    for (_, relay) in &runs {
        relay.await_reason(AuthenticationFailed);
    }
    target.set_password(&user, &target.password);

    for (load, relay) in runs {
        relay.await_ready();
        assert_eq!(load.finish(target), Audit::default());
        assert_no_secret_shown(&relay, &[]);
    }
}
