//! What `kampa run` serves, logs and sends for another tool's file, so that dashboards and probes keep working. A relay's
//! pod is given Kampa's own resources, and so has none of it.

pub mod bifrost;
mod brucke;

use std::net::SocketAddr;

use axum::Router;
use kampa::foreign::Manner;
use kampa_relay::{BridgeConfig, Relay, metrics::Metrics};

use crate::{Failure, serving};

pub enum StandIn {
    None,
    Bifrost(kampa::foreign::bifrost::Manner),
    Brucke(brucke::Brucke),
}

impl StandIn {
    pub fn of(mut manners: Vec<Manner>) -> Result<Self, Failure> {
        Ok(match manners.pop() {
            _ if !manners.is_empty() => {
                return Err(Failure::bad("each file of bifrost or brucke has a process of its own; run them apart"));
            }
            None => Self::None,
            Some(Manner::Bifrost(manner)) => Self::Bifrost(manner),
            Some(Manner::Brucke(manner)) => Self::Brucke(brucke::Brucke::new(manner)?),
        })
    }

    /// Where the tool would listen.
    pub fn address(&self) -> Result<Option<SocketAddr>, Failure> {
        match self {
            Self::None => Ok(Some(serving::EVERYWHERE)),
            Self::Bifrost(manner) => (manner.listen.as_deref().map(serving::address).transpose())
                .map_err(|fix| Failure::bad(format!("{}: metrics.listen_addr: {fix}", manner.file))),
            Self::Brucke(brucke) => Ok(Some(SocketAddr::new(serving::EVERYWHERE.ip(), brucke.port))),
        }
    }

    /// Readies the bridges, and returns their metrics.
    pub fn prepare(&self, configs: &mut [BridgeConfig]) -> Metrics {
        match self {
            Self::Bifrost(manner) => return bifrost::prepare(manner, configs),
            Self::Brucke(brucke) => brucke.prepare(configs),
            Self::None => {}
        }
        Metrics::default().with_process()
    }

    /// Starts what the tool would do beside its bridges, and returns its routes.
    pub fn start(self, relays: &[Relay], metrics: &Metrics) -> Router {
        match self {
            Self::None => {}
            Self::Bifrost(manner) => bifrost::start(manner, metrics),
            Self::Brucke(brucke) => return brucke.start(relays),
        }
        Router::new()
    }
}
