//! Runs a schema registry (franz-go's `srfake`) and Confluent's serializers. Both are in the Go program of
//! `tests/registry`.

use std::fs;

use serde_json::{Value, json};

use crate::{
    block_on, eventually, http,
    pki::Pair,
    process::{self, Process, output},
    tools,
};

/// A running schema registry, which is stopped on drop.
pub struct Registry {
    pub url: String,
    _process: Process,
}

impl Registry {
    /// Starts a registry with plain HTTP and no authentication.
    pub fn start() -> Self {
        Self::serve("http", &[])
    }

    /// Starts a registry that serves TLS with the certificate `server`, and requires `credentials`, given as
    /// `USER:PASSWORD`.
    pub fn secured(server: &Pair, credentials: &str) -> Self {
        let folder = process::scratch("registry");
        let [certificate, key] = [("certificate", server.certificate()), ("key", server.key())].map(|(name, pem)| {
            fs::write(folder.join(name), pem).unwrap();
            folder.join(name).display().to_string()
        });
        Self::serve("https", &[credentials, &certificate, &key])
    }

    fn serve(scheme: &str, arguments: &[&str]) -> Self {
        let mut command = tools::registry().unwrap();
        let address = format!("127.0.0.1:{}", process::free_port());
        let log = process::scratch("registry").join("log");
        let process = Process::start(command.args(["serve", &address]).args(arguments), &log).unwrap();
        eventually("the registry", || std::net::TcpStream::connect(&address));
        Self { url: format!("{scheme}://{address}"), _process: process }
    }

    /// Calls the REST API, and fails the test unless the call succeeds. Returns the response's body.
    #[track_caller]
    pub fn call(&self, method: &str, path: &str, body: Value) -> Value {
        let request = http().request(method.parse().unwrap(), format!("{}/{path}", self.url));
        let (status, text) = block_on(async {
            let response = request.json(&body).send().await.unwrap();
            (response.status(), response.text().await.unwrap())
        });
        assert!(status.is_success(), "{text}");
        serde_json::from_str(&text).unwrap()
    }

    /// Registers a schema, and returns its ID. Each reference is a name, and the subject whose first version it stands
    /// for.
    #[track_caller]
    pub fn register(&self, subject: &str, kind: &str, schema: &Value, references: &[(&str, &str)]) -> i32 {
        let references =
            references.iter().map(|(name, subject)| json!({"name": name, "subject": subject, "version": 1}));
        let body =
            json!({"schemaType": kind, "schema": schema.to_string(), "references": Value::from_iter(references)});
        self.call("POST", &format!("subjects/{subject}/versions"), body)["id"].as_i64().unwrap() as i32
    }

    /// Every subject, sorted.
    pub fn subjects(&self) -> Vec<String> {
        let mut subjects: Vec<String> = serde_json::from_value(self.call("GET", "subjects", Value::Null)).unwrap();
        subjects.sort();
        subjects
    }

    /// Sets the global mode, such as `IMPORT`.
    pub fn set_mode(&self, mode: &str) {
        self.call("PUT", "mode?force=true", json!({"mode": mode}));
    }

    /// Serializes values for a topic, as `avro`, `protobuf` or `json`.
    pub fn encode(&self, format: &str, topic: &str, values: &[Value]) -> Vec<Vec<u8>> {
        let bytes =
            |hex: &str| (0..hex.len()).step_by(2).map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap()).collect();
        self.convert("encode", format, topic, values.iter().map(Value::to_string)).lines().map(bytes).collect()
    }

    /// Deserializes values of a topic, as `avro`, `protobuf` or `json`.
    pub fn decode(&self, format: &str, topic: &str, values: impl IntoIterator<Item = Vec<u8>>) -> Vec<Value> {
        let hex = values.into_iter().map(|bytes| bytes.iter().map(|byte| format!("{byte:02x}")).collect());
        self.convert("decode", format, topic, hex).lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    fn convert(&self, verb: &str, format: &str, topic: &str, inputs: impl Iterator<Item = String>) -> String {
        output(tools::registry().unwrap().args([verb, &self.url, format, topic]).args(inputs)).unwrap()
    }
}
