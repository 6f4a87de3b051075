//! Writes a heartbeat to the target, from the owner of shard 0.

use super::{
    Verdict, failed,
    mirror_maker::{self, Publisher},
};
use crate::{
    clock::Now,
    own_topics::{OwnTopic, Purpose},
    problem::Problem,
    session::Session,
};

pub async fn round(session: &Session, publisher: &Publisher) -> Result<Verdict, Problem> {
    let spec = &session.config.spec;
    // A heartbeat says that the link is alive, so there is none without a source, or once all is cut over.
    let alive = session.board.update(|seen| {
        seen.owns(0) && seen.source.is_answering() && !seen.shards.values().any(|shard| shard.cutovers.is_total())
    });
    let Some(topic) = OwnTopic::of(&session.config, Purpose::Heartbeats).filter(|_| alive) else {
        return Ok(Verdict::NotOurs);
    };
    let beat = mirror_maker::heartbeat(&spec.source.cluster, &spec.target.cluster, Now::read().millis);
    publisher.publish(session, topic, &[beat]).await.map_err(failed("write heartbeats"))?;
    Ok(Verdict::Done(String::new()))
}
