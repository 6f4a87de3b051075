# Kafka's jars and Kubernetes' programs are kept in KAMPA_CACHE, which is target/bed unless it is set.
TARGET := $(or $(CARGO_TARGET_DIR),target)

export AWS_EC2_METADATA_DISABLED := true
# Most tests spend their time waiting for a broker.
export RUST_TEST_THREADS ?= 4

# $(call need,PROGRAM,HOW TO INSTALL IT)
need = command -v $(1) >/dev/null || { echo "$(1) is not installed; $(2)" >&2; exit 1; }
need-go = $(call need,go,install Go 1.26.7 or later from https://go.dev/dl)
has-openssl = test -n "$$OPENSSL_DIR" || pkg-config --exists openssl 2>/dev/null
# macOS comes without OpenSSL, so a binary for it carries its own.
macos := $(filter Darwin,$(shell uname -s))
release := --package kampa $(if $(macos),--features kampa-kafka/vendored-openssl)

.PHONY: help demo demo-k8s test soak bench bench-operator fuzz lint licences generate binary dist rootfs
.PHONY: need-rust need-openssl need-go need-kafka need-kubernetes

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z0-9-]+:.*## / { printf "make %-14s %s\n", $$1, $$2 }' Makefile

demo: need-kafka ## Copy records between two real brokers with `kampa run`
	@$(has-openssl) || $(call need,perl,it builds OpenSSL if that has no headers here: 'apt install libssl-dev pkg-config')
	cargo build --locked --workspace --bins $(shell $(has-openssl) || echo --features kampa-kafka/vendored-openssl)
	@$(TARGET)/debug/kampa-demo

demo-k8s: need-kubernetes ## The same through Helm, kubectl and a real API server (Linux)
	cargo build --locked --workspace --bins
	@$(TARGET)/debug/kampa-demo kubernetes

test: need-kubernetes ## Run the unit, property, broker and end-to-end tests (Linux)
	cargo build --locked --workspace --all-targets
	@$(TARGET)/debug/kampa-prepare
	cargo test --locked --workspace --no-fail-fast
	KAMPA_LANE=Record cargo test --locked --workspace --test relay

soak: need-kafka need-openssl ## Put both lanes, in both modes, through 200 faults on real brokers (Linux)
	cargo build --release --locked --bin kampa --bin kampa-soak
	$(TARGET)/release/kampa-soak

bench: need-kafka need-openssl ## Measure both lanes, any peers and group sync, on a machine that is otherwise idle (Linux)
	cargo build --release --locked --bin kampa --bin kampa-bench
	$(TARGET)/release/kampa-bench $(PARTS)

bench-operator: need-kubernetes ## Measure the operator with 200 bridges (Linux)
	cargo build --release --locked $(release)
	cargo build --locked --workspace --bins
	KAMPA_BIN=$(abspath $(TARGET))/release/kampa $(TARGET)/debug/kampa-bench-operator

fuzz: need-rust need-openssl ## Fuzz each parser, or those in TARGETS, for FUZZ_SECONDS (60)
	fuzz/run $(or $(FUZZ_SECONDS),60) $(TARGETS)

lint: need-rust need-openssl ## Check formatting and lints
	cargo fmt --all --check
	rustfmt --check --edition 2021 examples/plugin/split.rs
	cargo clippy --locked --workspace --all-targets -- -D warnings

licences: ## Check the licence and the source of every crate
	@$(call need,cargo-deny,install it with 'cargo install --locked cargo-deny')
	cargo deny --locked check licenses sources

generate: need-kubernetes ## Write the CRDs, the plain manifests, the API reference and the converted samples again
	KAMPA_GENERATE=1 cargo test --locked --workspace --test generated
	KAMPA_GENERATE=1 cargo test --locked --workspace --test foreign every_setting_becomes
	KAMPA_GENERATE=1 cargo test --locked --workspace --test kubernetes -- plain_manifests charts_readme

binary: need-rust $(if $(macos),,need-openssl)
	cargo build --release --locked $(release)
	mkdir -p dist
	packaging/notices $(release) >dist/NOTICES

dist: $(if $(macos),,need-go) binary ## Put a tarball, checksums and, on Linux, a .deb, an .rpm and the chart in dist/release
	packaging/dist $(TARGET)/release/kampa dist/NOTICES

rootfs: binary ## Put the image's files in dist/rootfs (Linux)
	rm -rf dist/rootfs
	install -D $(TARGET)/release/kampa dist/rootfs/kampa
	ldd dist/rootfs/kampa | grep -o '/[^ ]*' | xargs -I {} install -D {} dist/rootfs{}
	install -D -m 644 /etc/ssl/certs/ca-certificates.crt dist/rootfs/etc/ssl/certs/ca-certificates.crt
	install -D -m 644 -t dist/rootfs/usr/share/doc/kampa LICENSE dist/NOTICES

need-rust:
	@$(call need,cargo,install Rust 1.95 or later from https://rustup.rs)
	@$(call need,cc,install a C toolchain: 'apt install build-essential' or 'xcode-select --install')
	@$(call need,c++,install a C toolchain with C++: 'apt install build-essential' or 'xcode-select --install')

need-openssl:
	@$(has-openssl) || { echo "OpenSSL's headers are not installed; 'apt install libssl-dev pkg-config' or \
	'brew install openssl pkg-config'" >&2; exit 1; }

need-go:
	@$(need-go)

need-kafka: need-rust
	@$(call need,java,install a JDK (17 or later): 'apt install default-jdk-headless' or 'brew install openjdk')
	@java -XshowSettings:properties -version 2>&1 | awk '$$1 == "java.specification.version" && $$3 < 17 { \
	print "java is version " $$3 ", and Kafka needs 17 or later; put a newer JDK first on the PATH"; exit 1 }' >&2
	@$(call need,mvn,install Maven: 'apt install maven' or 'brew install maven')

need-kubernetes: need-kafka need-openssl
	@test -n "$$KAMPA_KUBE_BIN" || $(need-go)
