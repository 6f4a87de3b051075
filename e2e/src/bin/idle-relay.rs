//! A fake relay that only serves the status of one that has caught up, so that the operator's benchmark can run
//! hundreds.

use std::env;

use anyhow::{Context, Result};
use axum::{Json, Router};
use kampa_crds::{
    Reason,
    condition::{self, CAUGHT_UP, DATA_LOST, Health, Phase},
    status::{BridgeReport, BridgeStatus, HTTP_PORT, Lag, RelayReport},
};
use tokio::net::TcpListener;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    // The operator counts only a relay that reports the current configuration's hash, which is in the file's name.
    let hash = env::args().find_map(|argument| Some(argument.strip_suffix(".yaml")?.rsplit_once('-')?.1.to_owned()));
    let mut conditions = Health::new(Phase::Ready, Reason::Replicating, "").conditions();
    conditions.push(condition::new(CAUGHT_UP, Some(true), Reason::CaughtUp, ""));
    conditions.push(condition::new(DATA_LOST, Some(false), Reason::NoLoss, ""));
    let report = BridgeReport {
        config_hash: hash.context("no file is named")?,
        shards: (0..12).collect(),
        status: BridgeStatus { conditions, lag: Some(Lag::default()), ..BridgeStatus::default() },
        ..BridgeReport::default()
    };
    let routes = Router::new().fallback(async || Json(RelayReport { bridges: vec![report] }));
    Ok(axum::serve(TcpListener::bind((env::var("POD_IP")?, HTTP_PORT)).await?, routes).await?)
}
