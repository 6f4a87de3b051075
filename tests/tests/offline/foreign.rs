//! The config files of bifrost, brucke, K2K and MirrorMaker 2: which resources they convert to, and how mistakes in
//! them are reported. No broker runs.

use std::{fs, sync::LazyLock};

use kampa_tests::{
    files,
    foreign::{EVERY_SETTING, Folder},
    pki::Pair,
    tools::repository,
};
use serde_json::{Value, json};

/// A folder with the files of [`EVERY_SETTING`], and the CA and the client certificate that its stores hold.
pub static EVERY: LazyLock<(Folder, [Pair; 2])> = LazyLock::new(|| {
    let authority = Pair::authority("ca");
    let client = authority.issue("client", &[]);
    (Folder::with_every_setting(&authority, &client), [authority, client])
});

/// The file name in an entry of [`EVERY_SETTING`].
fn name(arguments: &str) -> &str {
    arguments.split(' ').next().unwrap()
}

/// Runs a command on one of the files with every setting, after `edit`.
fn edited(command: &str, arguments: &str, edit: impl FnOnce(String) -> Vec<u8>) -> (i32, String, String) {
    let file = kampa_tests::unique("file");
    let flags = &arguments[name(arguments).len()..];
    fs::write(EVERY.0.path.join(&file), edit(EVERY.0.read(name(arguments)))).unwrap();
    let (code, stdout, stderr) = EVERY.0.kampa(&format!("{command} -f {file} {flags}"));
    (code, stdout, stderr.replace(&file, "FILE"))
}

#[test]
fn each_tools_page_names_every_setting() {
    for (file, page) in
        EVERY_SETTING.map(name).into_iter().zip(["bifrost", "brucke", "k2k", "k2k", "mirrormaker2", "mirrormaker2"])
    {
        let pages = [page, "switching"].map(|page| files::read(&format!("docs/guides/{page}.md"))).concat();
        let (_, _, notes) = EVERY.0.kampa(&format!("validate -f {file}"));
        for key in notes.lines().filter_map(|note| note.split(": ").nth(3).filter(|_| note.contains("no effect"))) {
            let last = key.rsplit(['.', ']']).next().unwrap();
            assert!(pages.contains(last), "{page} lacks {key}");
        }
    }
}

#[test]
fn passwords_and_every_kind_of_store_become_secrets_in_pem() {
    let [authority, client] = &EVERY.1;
    let secrets = |arguments: &str| {
        let list: Value = serde_json::from_str(&EVERY.0.kampa(&format!("convert -o json -f {arguments}")).1).unwrap();
        let secrets = list["items"].as_array().unwrap().iter().filter(|item| item["kind"] == "Secret");
        Value::from_iter(
            secrets.map(|secret| (secret["metadata"]["name"].as_str().unwrap(), secret["stringData"].clone())),
        )
    };
    let ca = json!({"ca.crt": authority.certificate()});
    let identity = json!({"tls.crt": client.certificate(), "tls.key": client.key()});
    let password = json!({"password": "hunter2"});
    assert_eq!(
        secrets(EVERY_SETTING[0]),
        json!({"old-kafka-ca": ca, "old-kafka-client": identity, "old-sasl": {"password": "007"}})
    );
    assert_eq!(
        secrets(EVERY_SETTING[4]),
        json!({"old-kafka-ca": ca, "old-sasl": password, "new-kafka-ca": ca, "new-kafka-client": identity})
    );
    let of_k2k = Vec::from_iter(secrets(EVERY_SETTING[2]).as_object().unwrap().values().cloned());
    assert_eq!(json!(of_k2k), json!([ca, identity, password, ca, password, password, {"clientSecret": "hunter2"}]));
}

#[test]
fn what_is_converted_is_valid_as_it_is_printed() {
    for arguments in EVERY_SETTING {
        let printed = Folder::with("out.yaml", EVERY.0.kampa(&format!("convert -f {arguments}")).1);
        let (code, _, stderr) = printed.kampa("validate -f out.yaml");
        assert_eq!((code, stderr.as_str()), (0, ""), "{arguments}");
    }
}

#[test]
fn a_file_gives_the_same_however_it_was_saved() {
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| Vec::from_iter(text.encode_utf16().flat_map(order));
    for arguments in EVERY_SETTING {
        let text = EVERY.0.read(name(arguments));
        let clean = edited("convert", arguments, String::into_bytes);
        let mut forms = vec![
            format!("\u{feff}{}", text.replace('\n', "\r\n")).into_bytes(),
            utf16(&format!("\u{feff}{text}"), u16::to_le_bytes),
            utf16(&text, u16::to_be_bytes),
        ];
        forms.push(match arguments.contains("properties") {
            true => text.chars().map(|c| c as u8).collect(),
            false => format!("--- {text}---\n---\n").into(),
        });
        for form in forms {
            assert_eq!(edited("convert", arguments, |_| form), clean, "{arguments}");
        }
    }
}

#[test]
fn anchors_json_a_folder_and_standard_input_give_what_a_plain_file_does() {
    let bridge = json!({"name": "a", "from": {"cluster": "a", "topic": "t"}, "to": {"cluster": "b", "topic": "t"}, "replicas": "1"});
    let plain = json!({"clusters": {"a": {"brokers": ["a:1"]}, "b": {"brokers": ["b:1"]}}, "bridges": [bridge]});
    let anchored = "clusters: {a: &a {brokers: ['a:1']}, b: {<<: *a, brokers: ['b:1']}}\n\
        bridges: [{name: a, from: &end {cluster: a, topic: t}, to: {<<: *end, cluster: b}}]";
    let folder = Folder::with("json", plain.to_string()).and("app.yaml", anchored).and("other.properties", b"a=\xff");
    let (code, expected, _) = folder.kampa("convert -f json");
    assert_eq!(code, 0);
    for arguments in ["convert -f app.yaml", "convert -f .", "convert -c app.yaml", "convert --config=json", "convert"]
    {
        assert_eq!(folder.kampa(arguments).1, expected, "{arguments}");
    }
    let piped =
        folder.command("convert -f -").stdin(fs::File::open(folder.path.join("json")).unwrap()).output().unwrap();
    assert_eq!(piped.stdout, expected.as_bytes());
}

#[test]
fn a_wrong_file_exits_2_with_its_line_its_key_and_the_fix_and_no_secret() {
    let [bifrost, brucke, k2k, _, mm2, strimzi] = EVERY_SETTING;
    for (arguments, old, new, expected) in [
        (
            bifrost,
            "brokers: ['new",
            "broker: ['new",
            "line 24: clusters.New_Cluster.broker: unknown key; did you mean brokers?",
        ),
        (bifrost, "linger: 10ms", "linger: 10", "line 31: clusters.New_Cluster.producer.linger: give a duration"),
        (
            bifrost,
            "{cluster: old, topic: audit",
            "{cluster: olde, topic: audit",
            "olde is not defined; did you mean old?",
        ),
        (bifrost, "'new:9092'", "new", "line 24: clusters.New_Cluster.brokers: as spec.bootstrapServers[0]"),
        (bifrost, "{team: blue}", "{bifrost.x: blue}", "does not begin with bifrost."),
        (bifrost, "extra_labels: {env: prod}", "extra_labels: {env: dev}", "metrics.extra_labels: it differs"),
        (
            brucke,
            "compression:",
            "compresion:",
            "line 31: routes[0].compresion: the route is discarded: unknown key; did you mean compression?",
        ),
        (brucke, "brucke_filter", "my_filter", "Kampa runs no Erlang; write the filter as spec.filter"),
        (brucke, "upstream_topics: audit", "upstream_topics: orders", "an earlier route reads this topic"),
        (brucke, "verify: verify_peer", "ciphers: [x]", "ssl.ciphers: it cannot be carried over"),
        (k2k, "exactlyOnce", "exactlyonce", "features.exactlyonce: unknown key; did you mean exactlyOnce?"),
        (k2k, "JAAS", "UNSET", "line 10: ${env:string:UNSET}: the variable is not set"),
        (k2k, "team-.*'", "(?!x)'", "replication[0].source.topic: as spec.topics.patterns[0]"),
        (
            k2k,
            "truststore.password: changeit",
            "truststore.password: hunter2",
            "ssl.truststore.location: the store's password is wrong",
        ),
        (k2k, "acks: all", "partitioner.class: my.Own", "partitioner.class: it cannot be carried over"),
        (k2k, "scope=\"kafka\"", "tokenauth=true", "cannot sign in with the option tokenauth"),
        (mm2, "new.topics =", "new.topcs =", "line 31: old->new.topcs: unknown property; did you mean topics?"),
        (mm2, "tasks.max = 8", "old->new.transforms = rename", "none of Connect's transforms"),
        (mm2, "DefaultReplicationPolicy", "MyPolicy", "replication.policy.class: it cannot be carried over"),
        (mm2, "SCRAM-SHA-512", "GSSAPI", "no Kerberos"),
        (mm2, "password = keypass", "password = hunter2", "its password is wrong"),
        (mm2, "username=", "hunter2 username=", "line 11: old.sasl.jaas.config: give a login module"),
        (mm2, "new.bootstrap.servers: new:9093", "", "new.bootstrap.servers: missing"),
        (
            strimzi,
            "topicsPattern",
            "topicPattern",
            "spec.mirrors[0].topicPattern: unknown key; did you mean topicsPattern?",
        ),
        (brucke, "downstream_topic: audit", "downstream_topic: ..", "the route is discarded: give a topic's name"),
        (strimzi, "{replication.factor:", "{producer.override.security.protocol:", "Kampa connects as the cluster's"),
        (strimzi, "scope: kafka", "refreshToken: {secretName: a, key: b}", "refreshToken: it cannot be carried over"),
    ] {
        let (code, stdout, stderr) = edited("convert", arguments, |text| text.replacen(old, new, 1).into());
        assert!(code == 2 && stdout.is_empty() && !stderr.contains("hunter2"), "{new}: {stderr}");
        assert!(stderr.starts_with("error: FILE: line ") && stderr.contains(expected), "{expected}: {stderr}");
    }
}

#[test]
fn a_file_that_is_named_and_absent_stops_only_a_run() {
    let absent = |command| edited(command, EVERY_SETTING[0], |text| text.replace("ca.pem", "absent.pem").into());
    assert!(matches!(absent("validate"), (0, stdout, _) if stdout.contains("not checked")));
    assert!(matches!(absent("convert"), (0, _, stderr) if stderr.contains("the Secret old-kafka-ca is left out")));
    assert!(matches!(absent("run"), (2, _, stderr) if stderr.contains("tls.ca_file: cannot read")));
}

#[test]
fn a_position_that_cannot_be_read_is_asked_for() {
    for file in ["k2k.yml", "brucke.yml"] {
        assert_eq!(EVERY.0.kampa(&format!("validate -f {file}")).0, 0);
        for command in ["run", "convert"] {
            assert!(
                matches!(EVERY.0.kampa(&format!("{command} -f {file}")), (2, _, stderr) if stderr.contains("--start-from"))
            );
        }
    }
}

#[test]
fn a_mirror_maker_beside_kampas_own_resources_is_skipped() {
    let own = fs::read(repository().join("deploy/examples/bridge.yaml")).unwrap();
    let folder = Folder::with("own.yaml", own).and("old.yaml", EVERY.0.read("strimzi.yaml"));
    let (code, stdout, stderr) = folder.kampa("validate -f .");
    assert!(code == 0 && stdout.contains("1 bridge") && stderr.contains("passed over"), "{stdout}{stderr}");
}

/// The specs of the bridges that `convert` prints, and its notes.
fn bridges(folder: &Folder, arguments: &str) -> (Vec<Value>, String) {
    let (code, stdout, stderr) = folder.kampa(&format!("convert -o json {arguments}"));
    assert_eq!(code, 0, "{stderr}");
    let list: Value = serde_json::from_str(&stdout).unwrap();
    let bridges = list["items"].as_array().unwrap().iter().filter(|item| item["kind"] == "KafkaBridge");
    (bridges.map(|bridge| bridge["spec"].clone()).collect(), stderr)
}

/// The shortest MirrorMaker 2 file that has a replication flow.
const FLOW: &str = "clusters = A, B\nA.bootstrap.servers = a:1\nB.bootstrap.servers = b:1\nA->B.enabled = true\n";

#[test]
fn a_connectors_own_alias_names_the_topics_and_the_position_but_not_the_workers() {
    for (lines, alias, prefix) in [
        ("A->B.source.cluster.alias = eu", "eu", json!("eu.")),
        ("source.cluster.alias =\ntarget.cluster.alias =\nreplication.policy.separator =", "", Value::Null),
    ] {
        let spec = &bridges(&Folder::with("f", [FLOW, lines].concat()), "-f f").0[0];
        let position = json!({"alias": alias, "offsetsTopic": "mm2-offsets.A.internal", "group": "A-mm2"});
        assert_eq!((&spec["naming"]["prefix"], &spec["startFrom"]["mirrorMaker2"]), (&prefix, &position));
    }
}

#[test]
fn a_start_from_flag_still_waits_for_mirror_maker_to_stop() {
    let (specs, _) = bridges(&Folder::with("f", FLOW), "-f f --start-from latest");
    assert_eq!(specs[0]["startFrom"], json!({"type": "Latest", "mirrorMaker2": {"alias": "A"}}));
}

#[test]
fn a_vendors_topic_is_copied_by_name_or_gets_a_note() {
    let read = |topics: &str| bridges(&Folder::with("f", format!("{FLOW}topics = {topics}")), "-f f");
    let (specs, notes) = read(r"orders, _confluent-metrics, _redpanda\\.audit_log");
    assert_eq!(specs[0]["topics"]["names"], json!(["_confluent-metrics", "_redpanda.audit_log"]));
    assert!(!notes.contains("leave out") && read("_confluent-ksql.*").1.contains("leave out"));
}

#[test]
fn a_line_that_should_have_continued_another_is_not_printed() {
    let broken = format!("{FLOW}A.ssl.key.password = \\ \n  hunter2\n  hunter2.too\nMIIhunter2==");
    let (_, notes) = bridges(&Folder::with("f", broken), "-f f");
    assert!(notes.contains("line 6: it has no effect") && !notes.contains("hunter2"), "{notes}");
}

#[test]
fn an_offset_is_for_one_bridge_or_gets_a_note() {
    let file = "kafka_clusters: {k: ['k:1']}\nbrod_clients: [{client: a, cluster: k}, {client: b, cluster: k}]\nroutes:
- {upstream_client: a, downstream_client: b, upstream_topics: t, downstream_topic: x, upstream_cg_id: one}
- {upstream_client: b, downstream_client: a, upstream_topics: [t, T], downstream_topic: y, upstream_cg_id: two}";
    let folder =
        Folder::with("f", file).and("loose", "t,0,8").and("twice", "t,0,8\nt,0,9").and("own", "one,t,0,8\ru,0,1");
    for (offsets, expected) in [("loose", "several bridges copy t"), ("twice", "line 1 is for this partition too")] {
        let (code, _, stderr) = folder.kampa(&format!("convert -f f --start-from offsets:{offsets}"));
        assert!(code == 2 && stderr.contains(expected), "{stderr}");
    }
    let (specs, notes) = bridges(&folder, "-f f --start-from offsets:own");
    assert_eq!(Vec::from_iter(specs.iter().map(|spec| &spec["startFrom"]["type"])), ["Offsets", "Group", "Group"]);
    assert!(notes.contains("line 2: it has no effect"), "{notes}");
}

#[test]
fn two_k2k_pipelines_are_never_merged_without_a_message() {
    let one = EVERY.0.read("k2k-early.yml");
    let folder = Folder::with("a.yml", &one).and("b.yml", one.replacen("name: early", "name: other", 1));
    for (files, code) in [(".", 2), ("a.yml b.yml", 0)] {
        let (found, _, stderr) = folder.kampa(&format!("validate -f {files}"));
        assert!(found == code && stderr.contains("this pipeline replaces the one in"), "{stderr}");
    }
}

#[test]
fn a_files_mistake_is_not_blamed_on_start_from() {
    let (code, _, stderr) = Folder::with("f", "a:\n\tb: [").kampa("convert -f f --start-from latest");
    assert!(code == 2 && !stderr.contains("--start-from"), "{stderr}");
}
