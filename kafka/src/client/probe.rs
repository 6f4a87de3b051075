//! Finds out about a cluster what librdkafka does not tell.

use futures::{
    StreamExt,
    future::{join_all, select_ok},
    stream::FuturesUnordered,
};
use kafka_protocol::messages::{AddPartitionsToTxnRequest, EndTxnRequest, InitProducerIdRequest, MetadataRequest};
use kampa_crds::properties::Scope;

use crate::{
    config::ClusterConfig,
    error::Error,
    wire::{Options, metadata::address, sasl, socket::Socket},
};

/// Why a bootstrap address, or a broker that it names, does not let this client in. None, if they only fail to answer.
pub async fn refusal(connection: &ClusterConfig) -> Option<Error> {
    let options = &Options::new(connection, Scope::All).ok()?;
    let examine = async |address: &str| {
        let mut socket = Socket::open(address, options).await?;
        let request = MetadataRequest::default().with_topics(Some(Vec::new()));
        let Ok(metadata) = socket.ask(request, 9, options).await else {
            // A SASL listener hangs up on any other question.
            if options.sasl.is_none() {
                let mut socket = Socket::open(address, options).await?;
                sasl::handshake(&mut socket, options, "NONE").await.map_err(|failure| failure.at(address))?;
            }
            return Ok(Vec::new());
        };
        Ok::<_, Error>(metadata.brokers)
    };
    let mut visits: FuturesUnordered<_> = options.bootstrap.iter().map(|it| examine(it)).collect();
    while let Some(visit) = visits.next().await {
        match visit {
            Err(error) if error.refusal.is_none() => {}
            Err(error) => return Some(error),
            Ok(brokers) => {
                let addresses: Vec<String> = brokers.iter().take(8).map(|it| address(&it.host, it.port)).collect();
                let opened = join_all(addresses.iter().map(|address| Socket::open(address, options))).await;
                return opened.into_iter().filter_map(Result::err).find(|error| error.refusal.is_some());
            }
        }
    }
    None
}

/// Whether the cluster gives out producer IDs.
pub async fn has_idempotence(connection: &ClusterConfig) -> Result<bool, Error> {
    Ok(first_to_answer(connection).await?.newest::<InitProducerIdRequest>().is_some())
}

/// Whether the cluster has the requests that transactions need.
pub async fn has_transactions(connection: &ClusterConfig) -> Result<bool, Error> {
    let socket = first_to_answer(connection).await?;
    let needed = [
        Socket::newest::<InitProducerIdRequest>,
        Socket::newest::<AddPartitionsToTxnRequest>,
        Socket::newest::<EndTxnRequest>,
    ];
    Ok(needed.iter().all(|newest| newest(&socket).is_some()))
}

async fn first_to_answer(connection: &ClusterConfig) -> Result<Socket, Error> {
    let options = &Options::new(connection, Scope::All)?;
    Ok(select_ok(options.bootstrap.iter().map(|address| Box::pin(Socket::open(address, options)))).await?.0)
}
