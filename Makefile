# The programs that the tests and the demos run are kept in KAMPA_CACHE, which is target/bed unless it is set.
TARGET := $(or $(CARGO_TARGET_DIR),target)

export AWS_EC2_METADATA_DISABLED := true

# Names all that is missing of what make cannot get by itself.
need := @tests/setup/check-machine
# Fetches or builds the parts that follow it, or all of them. tests/setup/src/lib.rs lists the parts.
setup := @cargo run --quiet --locked --package kampa-setup --

# Where OpenSSL has no headers, it is built from source, which takes Perl. `make dist` on Linux insists on the
# system's, since one built from source does not know the system's CAs.
vendored := --features kampa-kafka/vendored-openssl
features := $(shell tests/setup/check-machine openssl 2>/dev/null || echo $(vendored))
build := rust $(if $(features),perl)
# macOS comes without OpenSSL, so a binary for it carries its own.
macos := $(filter Darwin,$(shell uname -s))
release := --package kampa $(if $(macos),$(vendored))

# An AREA that happens to be in the environment must not narrow `make test`.
area := $(if $(filter command line,$(origin AREA)),$(AREA))
# An area of broker tests needs neither Kubernetes nor user namespaces.
brokers-only := $(filter-out kubernetes%,$(area))
# The benchmarks and the soak take the quicker build, unless PROFILE=release asks for the one that is shipped.
profile := $(if $(filter command line,$(origin PROFILE)),$(PROFILE),profiling)
# The node's image has the build that the tests use, unless PROFILE=release asks for the one that is shipped.
node-profile := $(if $(filter command line,$(origin PROFILE)),$(PROFILE),dev)
on-node = e2e/node/run "$$(cargo run --quiet --locked --package kampa-setup -- --node-folder)" \
	$(TARGET)/$(patsubst dev,debug,$(node-profile))/kampa $(TARGET)/debug/orders-app

.PHONY: help demo demo-k8s check test e2e-node soak bench bench-operator fuzz lint licences generate binary dist rootfs

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z0-9-]+:.*## / { printf "make %-14s %s\n", $$1, $$2 }' Makefile

demo: ## Copy records between two real brokers with `kampa run`
	$(need) $(build) jdk maven
	$(setup) kafka
	cargo build --locked --workspace --bins $(features)
	@$(TARGET)/debug/kampa-demo

demo-k8s: ## The same through Helm, kubectl and a real API server (Linux)
	$(need) $(build) jdk maven namespaces
	$(setup) kafka kubernetes-clients control-plane
	cargo build --locked --workspace --bins $(features)
	@$(TARGET)/debug/kampa-demo kubernetes

check: ## Run every test that needs no server
	$(need) $(build) jdk
	$(setup) kubernetes-clients prometheus
	@tests/run offline $(features)

test: ## Run every test, or those of one area, such as AREA=relay or AREA=relay::groups (Linux)
	$(need) $(build) jdk maven go $(if $(brokers-only),,namespaces)
	$(setup) $(if $(brokers-only),plugin kafka old-kafka prometheus registry)
	@tests/run '$(or $(area),all)' $(features)

e2e-node: ## Run the end-to-end tests on a real node and under real ArgoCD (Linux, as root)
	$(if $(KAMPA_E2E_KUBECONFIG),,$(need) node)
	$(need) $(build) jdk maven go micromamba
	$(setup) plugin kafka kubernetes-clients lua flux argocd $(if $(KAMPA_E2E_KUBECONFIG),,node)
	cargo build --locked --workspace --bins --test kubernetes $(features)
	$(if $(filter-out dev,$(node-profile)),cargo build --profile $(node-profile) --locked --package kampa $(features))
	@$(if $(KAMPA_E2E_KUBECONFIG),,$(on-node)) tests/run node $(features)

soak: ## Put both lanes, in both modes, through 200 faults on real brokers (Linux)
	$(need) $(build) jdk maven
	$(setup) kafka
	cargo build --profile $(profile) --locked --package kampa --package kampa-tests --bin kampa --bin kampa-soak $(features)
	$(TARGET)/$(profile)/kampa-soak

bench: ## Measure both lanes, any peers and group sync, on a machine that is otherwise idle (Linux)
	$(need) $(build) jdk maven
	$(setup) kafka
	cargo build --profile $(profile) --locked --package kampa --package kampa-tests --bin kampa --bin kampa-bench $(features)
	$(TARGET)/$(profile)/kampa-bench $(PARTS)

bench-operator: ## Measure the operator with 200 bridges (Linux)
	$(need) $(build) jdk maven namespaces
	$(setup) kafka kubernetes-clients control-plane
	cargo build --profile $(profile) --locked --package kampa $(features)
	cargo build --locked --workspace --bins $(features)
	KAMPA_BIN=$(abspath $(TARGET))/$(profile)/kampa $(TARGET)/debug/kampa-bench-operator

fuzz: ## Fuzz each parser, or those in TARGETS, for FUZZ_SECONDS (60)
	$(need) rust openssl
	fuzz/run $(or $(FUZZ_SECONDS),60) $(TARGETS)

lint: ## Check formatting and lints
	$(need) $(build)
	cargo fmt --all --check
	rustfmt --check --edition 2021 examples/plugin/split.rs
	cargo clippy --locked --workspace --all-targets $(features) -- -D warnings

licences: ## Check the licence and the source of every crate
	@command -v cargo-deny >/dev/null || { echo "cargo-deny is not installed; 'cargo install --locked cargo-deny'" >&2; exit 1; }
	cargo deny --locked check licenses sources

# The tests of generated files leave the new text of each outdated one in target/generated.
drift := cargo test --locked --workspace $(features) --test offline --test manifests --no-fail-fast generated::

generate: ## Write the CRDs, the plain manifests, the API reference and the converted samples again
	$(need) $(build) jdk
	$(setup) kubernetes-clients
	cargo test --locked --workspace $(features) --no-run
	@rm -rf target/generated && mkdir -p target/generated
	@$(drift) >/dev/null 2>&1 || cp -Rv target/generated/. .
	$(drift)

binary:
	$(need) rust $(if $(macos),perl,openssl)
	cargo build --release --locked $(release)
	mkdir -p dist
	packaging/notices $(release) >dist/NOTICES

dist: ## Put a tarball, checksums and, on Linux, a .deb, an .rpm and the chart in dist/release
	$(need) $(if $(macos),,go)
	$(MAKE) binary
	packaging/dist $(TARGET)/release/kampa dist/NOTICES

rootfs: binary ## Put the image's files in dist/rootfs (Linux)
	packaging/rootfs $(TARGET)/release/kampa dist/rootfs
	install -D -m 644 -t dist/rootfs/usr/share/doc/kampa LICENSE dist/NOTICES
