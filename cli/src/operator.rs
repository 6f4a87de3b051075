//! `kampa operator`.

use std::net::SocketAddr;

use clap::ValueEnum;
use kampa_operator::{Operator, RelayDefaults};

use crate::{
    Failure, logging,
    serving::{self, Signals},
};

#[derive(clap::Args)]
pub struct Args {
    /// A namespace to work in; may be repeated [default: all]
    #[arg(long, value_name = "NAME")]
    namespace: Vec<String>,
    /// The image of the relay pods
    #[arg(long, env = "KAMPA_RELAY_IMAGE", value_name = "IMAGE")]
    relay_image: String,
    /// The pull policy of that image
    #[arg(long, value_name = "POLICY", value_parser = ["Always", "IfNotPresent", "Never"])]
    relay_image_pull_policy: Option<String>,
    /// A Secret to pull that image with, in each bridge's namespace; may be repeated
    #[arg(long, value_name = "NAME")]
    relay_image_pull_secret: Vec<String>,
    /// A Lease in the operator's own namespace, by which its replicas elect a leader [default: it is the only replica]
    #[arg(long, value_name = "NAME")]
    lease: Option<String>,
    /// Where to serve /metrics, /healthz and /readyz
    #[arg(long, value_name = "ADDR", value_parser = serving::address, default_value_t = serving::EVERYWHERE)]
    listen: SocketAddr,
}

pub async fn run(args: Args, log_format: logging::Format) -> Result<(), Failure> {
    let relays = RelayDefaults {
        image: args.relay_image,
        image_pull_policy: args.relay_image_pull_policy,
        image_pull_secrets: args.relay_image_pull_secret,
        log_format: log_format.to_possible_value().map(|value| value.get_name().into()).unwrap_or_default(),
    };
    let operator = Operator { namespaces: args.namespace.into_iter().collect(), relays, lease: args.lease };
    let mut signals = Signals::catch()?;
    let listener = serving::listen(args.listen).await?;
    operator
        .run_with(|routes| kampa_relay::http::serve_routes(listener, routes), signals.next())
        .await
        .map_err(Failure::failed)
}
