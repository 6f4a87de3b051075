//! The migration example's applications: `produce` writes orders, and `consume` reads them in the group `billing`.
//!
//! Each prints the orders that it has sent or consumed. The consumer is the slower, so it always has some lag to carry
//! over.

use std::{env, time::Duration};

use anyhow::Result;
use rdkafka::{
    ClientConfig, Message,
    consumer::{CommitMode, Consumer, StreamConsumer},
    producer::{FutureProducer, FutureRecord},
};
use tokio::{
    signal::unix::{Signal, SignalKind, signal},
    time::timeout,
};

#[tokio::main]
async fn main() -> Result<()> {
    let stop = signal(SignalKind::terminate())?;
    let mut config = ClientConfig::new();
    config.set("bootstrap.servers", env::var("BOOTSTRAP_SERVERS")?);
    if env::args().any(|argument| argument == "produce") {
        produce(config, stop).await
    } else {
        consume(config, stop).await
    }
}

async fn produce(mut config: ClientConfig, mut stop: Signal) -> Result<()> {
    let producer: FutureProducer = config.set("enable.idempotence", "true").set("linger.ms", "0").create()?;
    let pod = env::var("HOSTNAME")?;
    for number in 0.. {
        let order = format!("{pod}-{number}");
        producer
            .send(FutureRecord::to("orders").key(&order).payload(&order), Duration::ZERO)
            .await
            .map_err(|(error, _)| error)?;
        println!("sent {order}");
        if timeout(Duration::from_millis(15), stop.recv()).await.is_ok() {
            break;
        }
    }
    Ok(())
}

async fn consume(mut config: ClientConfig, mut stop: Signal) -> Result<()> {
    let consumer: StreamConsumer = config
        .set("group.id", "billing")
        .set("enable.auto.commit", "false")
        .set("auto.offset.reset", "earliest")
        .create()?;
    consumer.subscribe(&["orders"])?;
    loop {
        let message = tokio::select! {
            _ = stop.recv() => return Ok(()),
            message = consumer.recv() => message?,
        };
        println!("saw {}", String::from_utf8_lossy(message.payload().unwrap_or_default()));
        consumer.commit_message(&message, CommitMode::Sync)?;
        tokio::time::sleep(Duration::from_millis(22)).await;
    }
}
