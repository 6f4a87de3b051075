//! What `kampa run` serves, logs and sends when it runs a file of bifrost or brucke, so that the dashboards and probes
//! made for that tool keep working. A relay's pod is given Kampa's own resources, and so uses none of this.
//!
//! `kampa run` calls [`Compat::prepare`] before it starts the relays, and [`Compat::start`] afterwards.

pub mod bifrost;
mod brucke;

use std::net::SocketAddr;

use axum::Router;
use brucke::Brucke;
use kampa::import::runtime_settings::{BifrostSettings, RuntimeSettings};
use kampa_relay::{BridgeConfig, Relay, metrics::Metrics};

use crate::{failure::Failure, listen};

/// The tool whose behaviour this process imitates.
pub enum Compat {
    None,
    Bifrost(BifrostSettings),
    Brucke(Brucke),
}

impl Compat {
    /// `settings` has an entry for each file of bifrost or brucke. One process can imitate only one.
    pub fn new(mut settings: Vec<RuntimeSettings>) -> Result<Self, Failure> {
        if settings.len() > 1 {
            return Err(Failure::bad_input(
                "each file of bifrost or brucke needs a process of its own; run them separately",
            ));
        }
        Ok(match settings.pop() {
            None => Self::None,
            Some(RuntimeSettings::Bifrost(settings)) => Self::Bifrost(settings),
            Some(RuntimeSettings::Brucke(settings)) => Self::Brucke(Brucke::new(settings)?),
        })
    }

    pub fn bifrost_settings(&self) -> Option<&BifrostSettings> {
        if let Self::Bifrost(settings) = self { Some(settings) } else { None }
    }

    /// Where to listen without `--listen`. `None` for a bifrost file that disables metrics.
    pub fn default_address(&self) -> Result<Option<SocketAddr>, Failure> {
        match self {
            Self::None => Ok(Some(listen::DEFAULT_ADDRESS)),
            Self::Bifrost(settings) => {
                let address = settings.listen.as_deref().map(listen::parse_address).transpose();
                address.map_err(|fix| Failure::bad_input(format!("{}: metrics.listen_addr: {fix}", settings.file)))
            }
            Self::Brucke(brucke) => Ok(Some(SocketAddr::new(listen::DEFAULT_ADDRESS.ip(), brucke.port))),
        }
    }

    /// Attaches the tool's metrics or rate limiters to the bridges, and returns the metrics for the relays to use.
    pub fn prepare(&self, configs: &mut [BridgeConfig]) -> Metrics {
        match self {
            Self::None => Metrics::default().with_process(),
            Self::Bifrost(settings) => bifrost::metrics::register(settings, configs),
            Self::Brucke(brucke) => {
                brucke.attach_rate_limiters(configs);
                Metrics::default().with_process()
            }
        }
    }

    /// Starts the tool's background tasks, and returns the HTTP routes to serve beside Kampa's own.
    pub fn start(self, relays: &[Relay], metrics: &Metrics) -> Router {
        match self {
            Self::None => Router::new(),
            Self::Bifrost(settings) => {
                bifrost::stats::start(settings, metrics);
                Router::new()
            }
            Self::Brucke(brucke) => brucke.start(relays),
        }
    }
}
