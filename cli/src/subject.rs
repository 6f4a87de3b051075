//! Which bridges a command is about: those in some files, or one in Kubernetes.

use std::path::PathBuf;

use kampa_operator::Kubernetes;
use kampa_relay::BridgeConfig;

use crate::{Failure, files};

#[derive(clap::Args)]
#[group(id = "subject")]
pub struct Args {
    /// A bridge in Kubernetes or, with -f, in the files
    #[arg(value_name = "BRIDGE")]
    pub name: Option<String>,
    /// Files or folders with KafkaCluster and KafkaBridge resources; - is standard input
    #[arg(short = 'f', long = "filename", value_name = "FILE", num_args = 1..)]
    pub files: Vec<PathBuf>,
    /// A folder with Secrets as files, named SECRET/KEY
    #[arg(long, value_name = "DIR", requires = "files")]
    secrets: Option<PathBuf>,
    #[command(flatten)]
    pub place: Place,
}

/// Where in Kubernetes to look, as kubectl is told.
#[derive(clap::Args)]
pub struct Place {
    /// The namespace in Kubernetes
    #[arg(short, long, conflicts_with = "files")]
    namespace: Option<String>,
    /// The kubeconfig context to use
    #[arg(long, conflicts_with = "files")]
    context: Option<String>,
}

impl Place {
    pub async fn connect(&self) -> Result<Kubernetes, Failure> {
        Ok(Kubernetes::connect(self.namespace.as_deref(), self.context.clone()).await?)
    }
}

impl Args {
    pub async fn all(&self) -> Result<Vec<BridgeConfig>, Failure> {
        match &self.name {
            Some(name) if self.files.is_empty() => {
                let kubernetes = self.place.connect().await?;
                let bridge = kubernetes.bridge(name).await?;
                let config = BridgeConfig::new(&bridge, kubernetes.connections(&bridge).await?, String::new());
                let attachments = kubernetes.attachments(&bridge).await?;
                Ok(vec![config.map_err(Failure::bad)?.attach(&attachments).map_err(Failure::bad)?])
            }
            None if self.files.is_empty() => Err(Failure::bad("name a bridge in Kubernetes, or give files with -f")),
            name => {
                let mut configs = files::read(&self.files, self.secrets.as_deref())?.runnable()?;
                configs.retain(|config| name.as_ref().is_none_or(|name| config.name == *name));
                if configs.is_empty() {
                    Err(Failure::bad("the files have no KafkaBridge of that name"))
                } else {
                    Ok(configs)
                }
            }
        }
    }

    pub async fn one(&self) -> Result<BridgeConfig, Failure> {
        let several = |configs: Vec<BridgeConfig>| {
            let names: Vec<String> = configs.into_iter().map(|config| config.name).collect();
            Failure::bad(format!("the files have several bridges; name one of {} before -f", names.join(", ")))
        };
        <[BridgeConfig; 1]>::try_from(self.all().await?).map(|[config]| config).map_err(several)
    }
}
