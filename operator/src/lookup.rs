//! Reads a bridge and its clusters from Kubernetes, for the commands.

use kampa_crds::{KafkaBridge, KafkaCluster};
use kampa_kafka::{Attachments, Connection};
use kube::{Api, Client, Config, config::KubeConfigOptions};

use crate::access;

#[derive(Debug, thiserror::Error)]
pub enum LookupError {
    #[error("cannot read from Kubernetes: {0}; set KUBECONFIG, or give files with -f")]
    Unreachable(String),
    #[error("there is no {kind} {name} in namespace {namespace}; give its namespace with -n")]
    NotFound { kind: &'static str, name: String, namespace: String },
    #[error("KafkaCluster {name}: {message}")]
    Unusable { name: String, message: String },
    #[error("KafkaBridge {name}: {message}")]
    Unattached { name: String, message: String },
}

fn unreachable(error: impl ToString) -> LookupError {
    LookupError::Unreachable(error.to_string())
}

/// A bridge, its source and its target. The context and the namespace default as they do for kubectl.
pub async fn lookup(
    name: &str,
    namespace: Option<&str>,
    context: Option<String>,
) -> Result<(KafkaBridge, [Connection; 2]), LookupError> {
    let config = config(context).await?;
    let namespace = namespace.unwrap_or(&config.default_namespace).to_owned();
    let client = Client::try_from(config).map_err(unreachable)?;
    let missing = |kind, name: &str| LookupError::NotFound { kind, name: name.into(), namespace: namespace.clone() };
    let bridge = Api::<KafkaBridge>::namespaced(client.clone(), &namespace).get_opt(name).await.map_err(unreachable)?;
    let bridge = bridge.ok_or_else(|| missing("KafkaBridge", name))?;
    let clusters = Api::<KafkaCluster>::namespaced(client.clone(), &namespace);
    let cluster = async |name: &str| {
        let cluster =
            clusters.get_opt(name).await.map_err(unreachable)?.ok_or_else(|| missing("KafkaCluster", name))?;
        let read = access::read(&client, &cluster).await.map(|(connection, _)| connection);
        read.map_err(|failure| LookupError::Unusable { name: name.into(), message: failure.to_string() })
    };
    let sides = [cluster(&bridge.spec.source.cluster).await?, cluster(&bridge.spec.target.cluster).await?];
    Ok((bridge, sides))
}

/// The module and the hash key that a bridge refers to.
pub async fn lookup_attachments(bridge: &KafkaBridge, context: Option<String>) -> Result<Attachments, LookupError> {
    let client = Client::try_from(config(context).await?).map_err(unreachable)?;
    let (name, read) =
        (bridge.metadata.name.clone().unwrap_or_default(), access::read_attachments(&client, bridge).await);
    read.map(|(attachments, _)| attachments)
        .map_err(|failure| LookupError::Unattached { name, message: failure.to_string() })
}

async fn config(context: Option<String>) -> Result<Config, LookupError> {
    match context {
        None => Config::infer().await.map_err(unreachable),
        context => Config::from_kubeconfig(&KubeConfigOptions { context, ..KubeConfigOptions::default() })
            .await
            .map_err(unreachable),
    }
}
