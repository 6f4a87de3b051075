//! Resolves host names as a pod in another Kubernetes namespace would. It asks the system's resolver, and nothing else.
//!
//! A pod's first search domain is that of its own namespace, so `kafka:9092` means another Service to the operator than
//! to a relay. The other search domains are the same in all pods.

use std::{io, net::SocketAddr};

use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use tokio::net::lookup_host;

/// Two Kubernetes namespaces: the one whose pods a name is meant for, and the one in which this process runs.
#[derive(Clone, Debug)]
pub struct PodDns {
    pub namespace: String,
    pub own_namespace: String,
}

impl PodDns {
    /// The IP addresses of `host:port`.
    pub(crate) async fn lookup(&self, address: &str) -> io::Result<Vec<SocketAddr>> {
        let find_in = async |namespace| lookup_host(in_namespace(address, namespace)?).await.ok();
        if let Some(found) = find_in(&self.namespace).await {
            return Ok(found.collect());
        }
        if find_in(&self.own_namespace).await.is_some() {
            return Err(io::Error::other(format!("there is no such Service in namespace {}", self.namespace)));
        }
        Ok(lookup_host(address).await?.collect())
    }
}

/// Resolves one host for an HTTP client as [`PodDns`] does. The client also asks for its proxy, whose name is the
/// process's own and must not lead to another namespace.
pub(crate) struct HttpDns {
    pub host: String,
    pub dns: PodDns,
}

impl Resolve for HttpDns {
    fn resolve(&self, name: Name) -> Resolving {
        let dns = (name.as_str() == self.host).then(|| self.dns.clone());
        // The HTTP client replaces port 0 with the port of its URL.
        let address = format!("{}:0", name.as_str());
        Box::pin(async move {
            let found = match dns {
                Some(dns) => dns.lookup(&address).await?,
                None => lookup_host(address).await?.collect(),
            };
            Ok(Box::new(found.into_iter()) as Addrs)
        })
    }
}

/// Qualifies a `host:port` whose host can be a Service, or a pod of a headless Service such as `kafka-0.brokers`. No
/// other name depends on the namespace. The search domains supply the cluster's domain.
fn in_namespace(address: &str, namespace: &str) -> Option<String> {
    let (host, port) = address.rsplit_once(':')?;
    let is_short = host.matches('.').count() <= 1 && !host.ends_with('.') && !host.contains(':');
    is_short.then(|| format!("{host}.{namespace}.svc:{port}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_name_of_a_service_or_of_one_of_its_pods_is_qualified() {
        let qualified = |address| in_namespace(address, "shop");
        assert_eq!(qualified("kafka:9092").unwrap(), "kafka.shop.svc:9092");
        assert_eq!(qualified("kafka-0.brokers:9092").unwrap(), "kafka-0.brokers.shop.svc:9092");
        for address in ["kafka.other.svc:9092", "kafka.:9092", "10.0.0.1:9092", "[::1]:9092"] {
            assert_eq!(qualified(address), None, "{address}");
        }
    }
}
