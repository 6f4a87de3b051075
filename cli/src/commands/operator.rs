//! `kampa operator`: runs the controllers of `kampa_operator`, and serves their HTTP routes, until a signal stops it.

use std::net::SocketAddr;

use clap::ValueEnum;
use kampa_operator::{Operator, RelayDefaults};

use crate::{failure::Failure, listen, logging::LogFormat, signals::ShutdownSignals};

#[derive(clap::Args)]
pub struct Args {
    /// A namespace to watch; may be repeated [default: all]
    #[arg(long, value_name = "NAME")]
    namespace: Vec<String>,
    /// The image of the relay pods
    #[arg(long, env = "KAMPA_RELAY_IMAGE", value_name = "IMAGE")]
    relay_image: String,
    /// The pull policy of that image
    #[arg(long, value_name = "POLICY", value_parser = ["Always", "IfNotPresent", "Never"])]
    relay_image_pull_policy: Option<String>,
    /// An image pull Secret for that image, which must exist in each bridge's namespace; may be repeated
    #[arg(long, value_name = "NAME")]
    relay_image_pull_secret: Vec<String>,
    /// The Lease, in the operator's own namespace, with which its replicas elect a leader [default: no election, for a
    /// single replica]
    #[arg(long, value_name = "NAME")]
    lease: Option<String>,
    /// Where to serve /metrics, /healthz and /readyz
    #[arg(long, value_name = "ADDR", value_parser = listen::parse_address, default_value_t = listen::DEFAULT_ADDRESS)]
    listen: SocketAddr,
}

pub async fn run(args: Args, log_format: LogFormat) -> Result<(), Failure> {
    let relays = RelayDefaults {
        image: args.relay_image,
        image_pull_policy: args.relay_image_pull_policy,
        image_pull_secrets: args.relay_image_pull_secret,
        log_format: log_format.to_possible_value().map(|value| value.get_name().into()).unwrap_or_default(),
    };
    let operator = Operator { namespaces: args.namespace.into_iter().collect(), relays, lease: args.lease };
    let mut signals = ShutdownSignals::catch()?;
    let listener = listen::bind(args.listen).await?;
    operator
        .run_with(|routes| kampa_relay::http::serve_routes(listener, routes), signals.next())
        .await
        .map_err(Failure::failed)
}
