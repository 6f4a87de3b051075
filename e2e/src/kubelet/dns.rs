//! Stands in for the cluster's DNS with a hosts file for each namespace. Every Service is at 127.0.0.1, where the brokers
//! are. As in Kubernetes, its short name works only in its own namespace.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs::{self, File},
    io::{self, Write},
    path::{Path, PathBuf},
    sync::{Arc, Mutex},
};

use futures::StreamExt;
use k8s_openapi::api::core::v1::Service;
use kampa_tests::process;
use kube::{Api, Client, ResourceExt};
use kube_runtime::{WatchStreamExt, watcher};

/// Clones share the files.
#[derive(Clone, Default)]
pub struct Dns(Arc<Mutex<Records>>);

#[derive(Default)]
struct Records {
    services: BTreeSet<ServiceName>,
    /// The hosts file of each namespace in which a pod has run. Lines are only added, so a reader never sees half a file.
    files: BTreeMap<String, PathBuf>,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct ServiceName {
    namespace: String,
    name: String,
}

impl ServiceName {
    fn line_for(&self, namespace: &str) -> String {
        let short = if self.namespace == namespace { self.name.as_str() } else { "" };
        format!("127.0.0.1 {0}.{1}.svc {0}.{1} {short}\n", self.name, self.namespace)
    }
}

impl Dns {
    /// Writes the resolver's configuration into the root file system of a pod.
    pub fn configure(&self, root: &Path, namespace: &str) -> io::Result<()> {
        let Records { services, files } = &mut *self.0.lock().unwrap();
        if !files.contains_key(namespace) {
            let file = process::scratch("dns").join("hosts");
            fs::write(&file, String::from_iter(services.iter().map(|service| service.line_for(namespace))))?;
            files.insert(namespace.into(), file);
        }
        fs::create_dir_all(root.join("etc"))?;
        fs::write(root.join("etc/nsswitch.conf"), "hosts: files\n")?;
        match fs::hard_link(&files[namespace], root.join("etc/hosts")) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(()),
            linked => linked,
        }
    }

    /// Adds each new Service to the hosts files.
    pub async fn run(self, client: Client) {
        let services = watcher(Api::<Service>::all(client), watcher::Config::default());
        let mut services = services.default_backoff().applied_objects().boxed();
        while let Some(change) = services.next().await {
            let Ok(service) = change else { continue };
            let service = ServiceName { namespace: service.namespace().unwrap_or_default(), name: service.name_any() };
            let mut records = self.0.lock().unwrap();
            if records.services.insert(service.clone()) {
                for (namespace, file) in &records.files {
                    let opened = File::options().append(true).open(file);
                    opened.and_then(|mut file| file.write_all(service.line_for(namespace).as_bytes())).ok();
                }
            }
        }
    }
}
