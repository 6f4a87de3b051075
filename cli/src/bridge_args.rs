//! The arguments that say which bridges a command is about: those in some files, or one in Kubernetes. Reads those
//! files, or the bridge with its clusters and Secrets from the Kubernetes API.

use std::path::PathBuf;

use kampa::input::load;
use kampa_operator::Kubernetes;
use kampa_relay::BridgeConfig;

use crate::failure::Failure;

#[derive(clap::Args)]
#[group(id = "bridge")]
pub struct BridgeArgs {
    /// The name of a KafkaBridge in Kubernetes or, with -f, in the files
    #[arg(value_name = "BRIDGE")]
    pub name: Option<String>,
    /// Files or folders with KafkaCluster and KafkaBridge resources; - reads standard input
    #[arg(short = 'f', long = "filename", value_name = "FILE", num_args = 1..)]
    pub files: Vec<PathBuf>,
    /// A folder that holds Secrets as files, each at the path SECRET/KEY
    #[arg(long, value_name = "DIR", requires = "files")]
    secrets: Option<PathBuf>,
    #[command(flatten)]
    pub kubernetes: KubernetesArgs,
}

/// The flags that choose a Kubernetes cluster and a namespace, as kubectl's do.
#[derive(clap::Args)]
pub struct KubernetesArgs {
    /// The Kubernetes namespace
    #[arg(short, long, conflicts_with = "files")]
    namespace: Option<String>,
    /// The kubeconfig context to use
    #[arg(long, conflicts_with = "files")]
    context: Option<String>,
}

impl KubernetesArgs {
    pub async fn connect(&self) -> Result<Kubernetes, Failure> {
        Ok(Kubernetes::connect(self.namespace.as_deref(), self.context.clone()).await?)
    }
}

impl BridgeArgs {
    /// Loads the named bridge or, without a name, every bridge in the files. The result is never empty.
    pub async fn load_all(&self) -> Result<Vec<BridgeConfig>, Failure> {
        if !self.files.is_empty() {
            return self.load_from_files();
        }
        match &self.name {
            Some(name) => Ok(vec![self.load_from_kubernetes(name).await?]),
            None => Err(Failure::bad_input("name a bridge in Kubernetes, or give files with -f")),
        }
    }

    /// Loads the bridge for a command that works on exactly one.
    pub async fn load_one(&self) -> Result<BridgeConfig, Failure> {
        let mut configs = self.load_all().await?;
        if configs.len() == 1 {
            return Ok(configs.remove(0));
        }
        let names = Vec::from_iter(configs.into_iter().map(|config| config.name)).join(", ");
        Err(Failure::bad_input(format!("the files have several bridges; name one of {names} before -f")))
    }

    fn load_from_files(&self) -> Result<Vec<BridgeConfig>, Failure> {
        let mut configs = load::read_for_inspection(&self.files, self.secrets.as_deref())?.runnable()?;
        if let Some(name) = &self.name {
            configs.retain(|config| config.name == *name);
        }
        if configs.is_empty() {
            return Err(Failure::bad_input("the files have no KafkaBridge of that name"));
        }
        Ok(configs)
    }

    async fn load_from_kubernetes(&self, name: &str) -> Result<BridgeConfig, Failure> {
        let kubernetes = self.kubernetes.connect().await?;
        let bridge = kubernetes.bridge(name).await?;
        let config = BridgeConfig::new(&bridge, kubernetes.connections(&bridge).await?, String::new());
        let attachments = kubernetes.attachments(&bridge).await?;
        config.map_err(Failure::bad_input)?.attach(&attachments).map_err(Failure::bad_input)
    }
}
