//! CEL expressions, and the loop guard.

use kampa_kafka::{Attachments, batch::Message};
use kampa_pipeline::Pipeline;
use serde_json::json;

use crate::{message, open, process, refusal, spec};

fn keeps(filter: &str, record: &Message<'_>) -> bool {
    process(&mut open(json!({"filter": filter})), 7, record, |_| ()).unwrap().len() == 1
}

#[test]
fn an_expression_sees_every_part_of_a_record() {
    let record =
        message(b"\xff", br#"{"n": 2, "tags": ["a"], "x": 1.5}"#, &[("a", Some("1")), ("a", Some("2")), ("b", None)]);
    for filter in [
        "topic == 'orders' && partition == 2 && offset == 7 && timestamp == 1000",
        r"key == b'\xff' && size(keyBytes) == 1 && value.startsWith('{') && valueBytes == bytes(value)",
        "valueJson.n > 1 && valueJson.x < 2 && valueJson.tags.exists(tag, tag == 'a') && !has(valueJson.y)",
        "valueJson['n'] == 2 && 'x' in valueJson && size(valueJson) == 3",
        "headers.a == '2' && headers['b'] == null && !('c' in headers) && !has(headers.c)",
        "size(headers) == 2 && headers.all(name, name.matches('^[ab]$'))",
        "base64.encode(keyBytes) == '/w==' && topic.upperAscii().split('D')[0] == 'OR' && type(offset) == int",
        "offset > 0 || keyJson.a == 1",
    ] {
        assert!(keeps(filter, &record) && !keeps(&format!("!({filter})"), &record), "{filter}");
    }
    assert!(keeps("key == null && value == null && valueJson == null", &Message::default()));
}

#[test]
fn a_cached_filter_result_is_used_only_for_the_same_headers() {
    let mut pipeline =
        open(json!({"filter": "'a' in headers && (headers.a == null || headers.a + '/' + headers['b'] == 'x/y')"}));
    let long: &str = "x".repeat(300).leak();
    for _ in 0..2 {
        for (headers, kept) in [
            (vec![("a", Some("x")), ("b", Some("y"))], 1),
            (vec![("a", Some("xy")), ("b", Some(""))], 0),
            (vec![("a", Some("x")), ("b", Some("y")), ("a", Some(""))], 0),
            (vec![("a", Some(long)), ("b", Some("y"))], 0),
            (vec![("a", None)], 1),
            (vec![("b", None)], 0),
        ] {
            assert_eq!(
                process(&mut pipeline, 0, &message(b"", b"", &headers), |_| ()).unwrap().len(),
                kept,
                "{headers:?}"
            );
        }
    }
    let mut pipeline = open(json!({"filter": "headers.a == 'x' && offset % 2 == 0"}));
    let record = message(b"", b"", &[("a", Some("x"))]);
    assert_eq!([0, 1].map(|offset| process(&mut pipeline, offset, &record, |_| ()).unwrap().len()), [1, 0]);
}

#[test]
fn a_failure_says_why_and_shows_nothing_of_the_record() {
    let record = message(b"private", b"private", &[]);
    for (changes, cause) in [
        (json!({"filter": "headers['type'] != 'debug'"}), r#"there is no "type", which `in`"#),
        (json!({"filter": "valueJson.a == 1"}), "no valueJson, as it is not JSON"),
        (json!({"filter": "{'a': true}[key]"}), "looks up a name"),
        (json!({"filter": "key"}), "neither true nor false"),
        (json!({"transform": {"key": "int(key)"}}), "spec.transform.key"),
        (json!({"transform": {"value": "value + 1"}}), "spec.transform.value"),
        (json!({"partitioning": {"type": "Expression", "expression": "partitions"}}), "no partition from 0 to 3"),
    ] {
        let message = refusal(process(&mut open(changes), 0, &record, |_| ()));
        assert!(message.contains(cause) && !message.contains("private"), "{message}");
    }
}

#[test]
fn a_bad_expression_is_refused_with_its_position() {
    for (filter, expected) in [
        ("key == ", "line 1, column 8"),
        ("key == 'é' &&\n  haeders.a == 'b'", "line 2, column 3: there is no variable haeders; did you mean headers?"),
        ("'é' == kee", "line 1, column 8: there is no variable kee"),
        ("partitions > 1", "no variable partitions"),
        ("key.startswith('a')", "no function startswith"),
        ("'abc'", "neither true nor false"),
        ("key.matches('(')", "column 13: it is not a regular expression"),
        ("Foo{a: 1} == 1", "no message types"),
        ("json(value).a == 1", "no function json"),
        (&format!("{}1{}", "(".repeat(2000), ")".repeat(2000)), "it nests too deeply; simplify it"),
        (&format!("{}1", "1+".repeat(2000)), ""),
    ] {
        let refusal = Pipeline::check(&spec(json!({"filter": filter})), &Attachments::default()).unwrap_err();
        assert!(refusal.field == "spec.filter" && refusal.message.contains(expected), "{refusal}");
    }
}

#[test]
fn the_loop_guard_drops_only_what_has_been_in_the_target_topic() {
    let mut pipeline = open(json!({"headers": {"loopGuard": true, "keep": false}}));
    let mut hops_after = |hop| {
        let record = message(b"", b"", &[("own", None), ("kampa.via", Some(hop))]);
        let header_values = |copy: Message<'_>| {
            Vec::from_iter(copy.headers.into_iter().map(|(_, value)| value.unwrap().escape_ascii().to_string()))
        };
        process(&mut pipeline, 0, &record, header_values).unwrap().concat()
    };
    assert!(hops_after("b/orders>orders").is_empty());
    assert_eq!(hops_after("c/orders>orders"), ["c/orders>orders", "a/orders>orders"]);
    assert_eq!(hops_after("b/order>orders"), ["b/order>orders", "a/orders>orders"]);
    assert_eq!(hops_after("b/orders>other"), ["a/orders>orders"], "an application has passed the header on");
}

#[test]
fn a_value_with_too_many_parts_is_not_parsed() {
    let mut pipeline = open(json!({"filter": "size(valueJson) > 0"}));
    let list = |item: &str| message(b"", format!("[{}0]", item.repeat(100_001)).leak().as_bytes(), &[]);
    assert!(refusal(process(&mut pipeline, 0, &list("0,"), |_| ())).contains("more than 100000 values"));
    let text = format!(r#"["{}"]"#, r#"\",\\,"#.repeat(100_001));
    assert_eq!(process(&mut pipeline, 0, &message(b"", text.leak().as_bytes(), &[]), |_| ()), Ok(vec![()]));
}
