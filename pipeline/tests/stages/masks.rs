//! The values that replace masked fields, in each schema format.

use kampa_kafka::{
    Attachments, HashKey,
    batch::Message,
    registry::{Format, Schema},
};
use kampa_pipeline::{Pipeline, ProcessError, ResolvedSchema};
use serde_json::{Value, json};

use crate::{process, refusal, route, spec};

/// RFC 4231's second case of HMAC-SHA-256.
const KEY: &str = "Jefe";
const DATA: &str = "what do ya want for nothing?";
const HMAC: &str = "5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843";

/// Masks `fields` of a payload by the method `with`. Returns the masked payload, or its fields as JSON if `decoded`.
fn mask(
    format: Format,
    schema: &str,
    payload: &[u8],
    (fields, with): (&[&str], &str),
    decoded: bool,
) -> Result<Vec<u8>, ProcessError> {
    let schemas = json!({"mask": [{"topics": ".*", "fields": fields, "with": with}]});
    let value = decoded.then_some("valueJson");
    let spec = spec(json!({"schemas": schemas, "transform": {"value": value}}));
    let attachments = Attachments { hash_key: Some(HashKey(KEY.into())), ..Attachments::default() };
    let mut pipeline = Pipeline::compile(&spec, &attachments).unwrap().unwrap().open(route("orders", 0));
    let record = Message { value: Some([&[0, 0, 0, 0, 1], payload].concat().into()), ..Message::default() };
    let schema = Schema { schema_type: format, schema: schema.into(), ..Schema::default() };
    loop {
        match process(&mut pipeline, 0, &record, |copy| copy.value.unwrap()[if decoded { 0 } else { 5 }..].to_vec()) {
            Err(ProcessError::Wants(lookup)) => pipeline.add_schema(ResolvedSchema::from_schema(lookup, &schema), 5000),
            outcome => return outcome.map(|values| values.concat()),
        }
    }
}

fn fields(outcome: Result<Vec<u8>, ProcessError>) -> Value {
    serde_json::from_slice(&outcome.unwrap()).unwrap()
}

#[test]
fn avro_fields_keep_their_types_and_their_logical_ones() {
    let schema = json!({"type": "record", "name": "R", "fields": [
        {"name": "text", "type": ["null", "string"]},
        {"name": "id", "type": {"type": "string", "logicalType": "uuid"}},
        {"name": "born", "type": {"type": "int", "logicalType": "date"}},
        {"name": "tags", "type": {"type": "map", "values": "int"}},
    ]});
    let string = [&[2 * DATA.len() as u8], DATA.as_bytes()].concat();
    let payload = [&[2], &string[..], &string, b"\x08\x04\x02a\x02\x02b\x04\0"].concat();
    let masked = |paths, with| mask(Format::Avro, &schema.to_string(), &payload, (paths, with), true);

    let hashed =
        json!({"text": HMAC, "id": "5bdcc146-bf60-754e-6a04-2426089575c7", "born": 0, "tags": {"a": 1, "b": 2}});
    assert_eq!(fields(masked(&["text", "id", "born"], "Hash")), hashed);
    assert_eq!(fields(masked(&["tags.b"], "Redact"))["tags"], json!({"a": 1, "b": 0}));
    assert_eq!(fields(masked(&["text"], "Null"))["text"], Value::Null);
    assert!(refusal(masked(&["id"], "Null")).contains("use Redact"));
    assert!(refusal(masked(&["born.year"], "Redact")).contains("no field"));
}

#[test]
fn an_avro_record_cannot_nest_or_count_without_end() {
    let nested = json!({"type": "record", "name": "R", "fields": [{"name": "a", "type": ["null", "R"]}]});
    let nulls =
        json!({"type": "record", "name": "R", "fields": [{"name": "a", "type": {"type": "array", "items": "null"}}]});
    for (schema, payload, cause) in
        [(nested, vec![2; 1 << 20], "nests"), (nulls, b"\xfe\xff\xff\xff\xff\xff\x7f\0".into(), "do not fit")]
    {
        assert!(refusal(mask(Format::Avro, &schema.to_string(), &payload, (&["a"], "Redact"), false)).contains(cause));
    }
}

#[test]
fn a_protobuf_mask_finds_a_nested_type_and_drops_the_unknown_fields_inside_it() {
    let schema = r#"syntax = "proto3"; import "google/protobuf/timestamp.proto";
        message A {} message B { message R { Home home = 1; google.protobuf.Timestamp born = 2; int32 kept = 3; } }
        message Home { repeated string streets = 1; }"#;
    let home = [&[0x0a, DATA.len() as u8], DATA.as_bytes(), b"\x12\x06secret"].concat();
    let payload = [&[4, 2, 0, 0x0a, home.len() as u8], &home[..], b"\x12\x02\x08\x09\x18\x07"].concat();
    let masked = |decoded| mask(Format::Protobuf, schema, &payload, (&["home", "born"], "Hash"), decoded);

    assert_eq!(fields(masked(true)), json!({"home": {"streets": [HMAC]}, "born": "1970-01-01T00:00:00Z", "kept": 7}));
    assert!(!masked(false).unwrap().escape_ascii().to_string().contains("secret"));
}

#[test]
fn json_keeps_its_other_text_and_takes_the_form_that_its_schema_asks_for() {
    let schema = json!({"properties": {"a": {"type": "string"}, "zip": {"pattern": "^[0-9]{4} [A-Z]{2}$"}, "kind": {"enum": ["x", "y"]}}});
    let payload =
        format!(r#"{{"n":0.10000000000000000000001,"a":"{DATA}","zip":"1011 XZ","kind":"x","\u0061":"again"}}"#);
    let masked = |paths, with| mask(Format::Json, &schema.to_string(), payload.as_bytes(), (paths, with), false);
    let text = |paths, with| String::from_utf8(masked(paths, with).unwrap()).unwrap();

    assert!(text(&["a"], "Hash").starts_with(&format!(r#"{{"n":0.10000000000000000000001,"a":"{HMAC}""#)));
    assert!(!text(&["a"], "Hash").contains("again") && !text(&["a"], "Null").contains(r#""a""#));
    assert!(text(&["zip"], "Redact").contains("0000 AA"));
    assert!(refusal(masked(&["kind"], "Redact")).contains("no longer fit"));
}

#[test]
fn json_that_could_have_the_masked_data_elsewhere_is_refused() {
    let contact =
        json!({"anyOf": [{"type": "null"}, {"properties": {"phone": {}, "next": {"$ref": "#/$defs/contact"}}}]});
    let schema = json!({"type": "object", "properties": {"all": {"items": {"$ref": "#/$defs/contact"}}}, "$defs": {"contact": contact}});
    let masked =
        |payload: &str, path| mask(Format::Json, &schema.to_string(), payload.as_bytes(), (&[path], "Redact"), false);

    assert!(masked("{}", "all.next.phone").is_ok());
    assert!(refusal(masked(r#"{"all": [{"phone": "555"}]}"#, "phone")).contains("no field"));
    assert!(refusal(masked(r#""{\"all\": [{\"phone\": 5}]}""#, "all.phone")).contains("does not fit"));
}

#[test]
fn a_mask_that_could_not_apply_to_a_named_topic_is_refused() {
    for (topics, values, cause) in [("order", true, "matches none"), ("orders", false, "no schema")] {
        let spec =
            spec(json!({"schemas": {"values": values, "mask": [{"topics": topics, "fields": ["a"], "with": "Null"}]}}));
        assert!(Pipeline::check(&spec, &Attachments::default()).unwrap_err().message.contains(cause));
    }
}
