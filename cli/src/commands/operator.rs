//! `kampa operator`: runs the controllers of `kampa_operator`, and serves their HTTP routes, until a signal stops it.

use std::net::SocketAddr;

use clap::ValueEnum;
use kampa_crds::units::Size;
use kampa_operator::{DEFAULT_CACHE_PER_NAMESPACE, Operator, RelayDefaults};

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
    /// An annotation for every relay pod, unless its bridge has one of that name; may be repeated
    #[arg(long, value_name = "NAME=VALUE", value_parser = parse_annotation)]
    relay_annotation: Vec<(String, String)>,
    /// The most memory in which one namespace's bridges are cached. Any further bridge there is refused
    #[arg(long, value_name = "SIZE", value_parser = parse_cache_size, default_value_t = Size(DEFAULT_CACHE_PER_NAMESPACE))]
    cache_per_namespace: Size,
    /// The Lease, in the operator's own namespace, with which its replicas elect a leader [default: no election, for a
    /// single replica]
    #[arg(long, value_name = "NAME")]
    lease: Option<String>,
    /// Where to serve /metrics, /healthz and /readyz
    #[arg(long, value_name = "ADDR", value_parser = listen::parse_address, default_value_t = listen::DEFAULT_ADDRESS)]
    listen: SocketAddr,
}

fn parse_annotation(text: &str) -> Result<(String, String), &'static str> {
    let is_name =
        |name: &str| !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_./".contains(c));
    let pair = text.split_once('=').filter(|(name, _)| is_name(name));
    let (name, value) = pair.ok_or("give NAME=VALUE, with a name of letters, digits and - _ . /")?;
    Ok((name.into(), value.into()))
}

fn parse_cache_size(text: &str) -> Result<Size, &'static str> {
    text.parse()
        .ok()
        .filter(|size: &Size| (256 << 10..=1 << 30).contains(&size.0))
        .ok_or("give a size from 256Ki to 1Gi")
}

pub async fn run(args: Args, log_format: LogFormat) -> Result<(), Failure> {
    let relays = RelayDefaults {
        image: args.relay_image,
        image_pull_policy: args.relay_image_pull_policy,
        image_pull_secrets: args.relay_image_pull_secret,
        annotations: args.relay_annotation.into_iter().collect(),
        log_format: log_format.to_possible_value().map(|value| value.get_name().into()).unwrap_or_default(),
    };
    let operator = Operator {
        namespaces: args.namespace.into_iter().collect(),
        relays,
        lease: args.lease,
        cache_per_namespace: args.cache_per_namespace.0,
    };
    let mut signals = ShutdownSignals::catch()?;
    let listener = listen::bind(args.listen).await?;
    operator
        .run_with(|routes| kampa_relay::http::serve_routes(listener, routes), signals.next())
        .await
        .map_err(Failure::failed)
}
