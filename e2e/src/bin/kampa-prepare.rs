//! The first step of `make test`. Inside a test, nobody would see what these minutes are spent on.

fn main() -> anyhow::Result<()> {
    kampa_e2e::prepare()
}
